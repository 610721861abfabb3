"""What can be checked of `deploy/` without Docker, Kubernetes or Slurm."""

import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from ray import serve
from ray._common.utils import import_attr
from ray.scripts.scripts import cli as ray_cli
from ray.serve.schema import ServeDeploySchema

from railmpc_cli.main import build_parser

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
OBJECTS = [
    document
    for path in sorted([*DEPLOY.glob("kuberay/*.yaml"), *DEPLOY.glob("mlflow/*.yaml")])
    for document in yaml.safe_load_all(path.read_text())
]


def only(kind):
    (found,) = [each for each in OBJECTS if each["kind"] == kind]
    return found


def values(tree, key):
    if isinstance(tree, dict) and key in tree:
        yield tree[key]
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from values(branch, key)


def ray_options(command):
    return {flag for option in ray_cli.commands[command].params for flag in option.opts}


def test_the_image_is_given_every_package_of_the_wheel():
    copies = re.findall(r"^COPY (?:--\S+ )?(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    sources = " ".join(copies).split()
    allowed = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert [source for source in sources if not (ROOT / source).exists() or f"!{source}" not in allowed] == []
    for package in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        assert any(Path(package).is_relative_to(source) for source in sources)


def test_the_manifests_agree_with_the_image_and_each_other():
    assert set(values(OBJECTS, "image")) == {f"railmpc:{PROJECT['project']['version']}"}
    (ray_version,) = set(values(OBJECTS, "rayVersion"))
    assert f"ray=={ray_version}" in (ROOT / "constraints.txt").read_text().split()
    claims = {each["metadata"]["name"] for each in OBJECTS if each["kind"] == "PersistentVolumeClaim"}
    assert set(values(OBJECTS, "claimName")) == claims
    assert list(values(OBJECTS, "authOptions")) == [{"mode": "token"}] * 2
    for parameters in values(OBJECTS, "rayStartParams"):
        assert {f"--{name}" for name in parameters} <= ray_options("start")
        assert all(isinstance(value, str) for value in parameters.values())


def test_the_rayjob_runs_a_real_command_on_the_raycluster():
    job, service = only("RayJob")["spec"], only("Service")
    args = build_parser().parse_args(shlex.split(job["entrypoint"])[1:])
    assert args.tracking_uri == f"http://{service['metadata']['name']}:{service['spec']['ports'][0]['port']}"
    assert job["clusterSelector"] == {"ray.io/cluster": only("RayCluster")["metadata"]["name"]}


def test_the_rayservice_builds_the_application():
    config = ServeDeploySchema.model_validate(yaml.safe_load(only("RayService")["spec"]["serveConfigV2"]))
    (entry,) = config.applications
    application = import_attr(entry.import_path)(entry.args)
    assert isinstance(application, serve.Application)
    assert [each.name for each in entry.deployments] == [application._bound_deployment.name]


@pytest.mark.parametrize("script", ["slurm/railmpc.sbatch", "mlflow/start.sh"])
def test_the_scripts_parse(script):
    assert subprocess.run(["bash", "-n", DEPLOY / script], check=False).returncode == 0


def test_the_slurm_script_uses_real_options():
    text = (DEPLOY / "slurm/railmpc.sbatch").read_text()
    calls = re.findall(r"\bray (start|health-check) (.*)", text)
    assert len(calls) == 3
    for command, rest in calls:
        assert set(re.findall(r"--[\w-]+", rest)) <= ray_options(command)
    example = re.search(r"railmpc\.sbatch (.*)", text)[1]
    assert build_parser().parse_args([*shlex.split(example), "--address", "head:6379"]).command == "run"
