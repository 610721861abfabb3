"""Replicas follow the alias, and no request notices."""

import itertools

import small

from railmpc.registry.champions import rollback
from railmpc_tasks import gate
from railmpc_tasks.evaluation.settings import GateSettings
from serving.harness import Traffic, eventually


def test_a_promotion_and_a_rollback_fail_no_request(server, registry, network, state, point_alias):
    brief = GateSettings(episodes=1, disturbed_episodes=1, steps=2)
    with Traffic(server.url, state) as traffic:
        traffic.wait_for("1")
        gate.promote(registry, "2", small.scenario(network), brief, horizon=small.HORIZON, force=True)
        traffic.wait_for("2")
        rollback(registry)
        traffic.wait_for("1")
    assert traffic.errors == []
    assert [version for version, _ in itertools.groupby(traffic.versions)] == ["1", "2", "1"]


def test_a_damaged_version_leaves_the_old_one_serving(server, client, state, point_alias):
    with Traffic(server.url, state) as traffic:
        point_alias("4")
        problem = eventually(lambda: client.model()["problem"], "the failed load")
        traffic.wait_for("1")
    assert "version 4 cannot be loaded" in problem
    assert (traffic.errors, set(traffic.versions)) == ([], {"1"})


def test_an_unreachable_registry_leaves_the_old_one_serving(server, client, mlflow, state, point_alias):
    with Traffic(server.url, state) as traffic:
        mlflow.kill()
        try:
            problem = eventually(lambda: client.model()["problem"], "the failed look-up")
            point_alias("2")
            traffic.wait_for("1")
            meanwhile = set(traffic.versions)
        finally:
            mlflow.start()
        traffic.wait_for("2")
    assert f"the MLflow store at {mlflow.url} cannot be used" in problem
    assert (traffic.errors, meanwhile) == ([], {"1"})
