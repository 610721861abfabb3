"""The wheel holds everything, and runs outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = [
    "platform/railmpc",
    "platform/railmpc_cli",
    "tasks/railmpc_tasks",
    "tuning/railmpc_tuning",
    "deploy/railmpc_serve",
]


def test_the_wheel_is_whole_and_runs(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for package in map(ROOT.joinpath, PACKAGES):
        for file in package.rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                assert (tmp_path / "site" / file.relative_to(package.parent)).is_file()

    code = "import railmpc, railmpc_cli.main as m; print(railmpc.__file__); "
    code += "m.main(['plan', '--at', '08:00', '--policy', 'regular'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site")) and "regular on beijing" in done.stdout
