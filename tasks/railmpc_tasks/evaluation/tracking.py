"""An evaluation's dealings with MLflow: the model's learning curves in, and the results out."""

from __future__ import annotations

import math
import re
import time

from railmpc.registry import Registry
from railmpc.report.charts import METRICS
from railmpc.report.content import Curve
from railmpc_tasks.evaluation.folder import DECISIONS_FILE, RUNS_FILE, TABLES_FILE, Evaluation

_MOST_POINTS = 400


def learning_curves(registry: Registry, version: str) -> list[Curve]:
    """Those of the child runs of the run that registered the version."""
    run_id, client, curves = registry.entry(version).run_id, registry.client, []
    with registry.reaching():
        experiment = client.get_run(str(run_id)).info.experiment_id
        children = f"tags.`mlflow.parentRunId` = '{run_id}'"
        for child in client.search_runs([experiment], children, order_by=["start_time ASC"]):
            metrics = {}
            for name in METRICS.keys() & child.data.metrics.keys():
                history = sorted(
                    client.get_metric_history(child.info.run_id, name), key=lambda m: m.timestamp
                )
                # A trial that resumed from a checkpoint has logged some steps twice: the later value stands.
                points = sorted({m.step: m.value for m in history if math.isfinite(m.value)}.items())
                metrics[name] = points[:: -max(1, math.ceil(len(points) / _MOST_POINTS))][::-1]
            if any(metrics.values()):
                curves.append(Curve(name=child.info.run_name, metrics=metrics))
    return curves


def _metrics(evaluation: Evaluation) -> dict[str, float]:
    found = {}
    for row in evaluation.summary.to_dict("records"):
        policy = re.sub(r"[^\w-]", "_", row["policy"])
        for name, value in row.items():
            if isinstance(value, int | float) and math.isfinite(value):
                found[f"{row['kind']}/{policy}/{name}"] = value
    return found


def log_evaluation(registry: Registry, evaluation: Evaluation) -> None:
    """One MLflow run for each evaluation, however often the command is repeated."""
    from mlflow.entities import Metric, Param

    manifest, experiment = evaluation.manifest, registry.experiment_id
    with registry.writing() as client, registry.store.locked():
        known = client.search_runs([experiment], f"tags.evaluation = '{manifest.id}'")
        if known and known[0].info.status == "FINISHED":
            return
        tags, name = {"evaluation": manifest.id, "stage": "evaluate"}, f"evaluation {manifest.id}"
        run = known[0] if known else client.create_run(experiment, tags=tags, run_name=name)
        facts = {key.lower().replace(" ", "_"): value for key, value in manifest.facts.items()}
        stamp = int(time.time() * 1000)
        client.log_batch(
            run.info.run_id,
            [
                Metric(key, value, stamp, 0)
                for key, value in _metrics(evaluation).items()
                if key not in run.data.metrics
            ],
            [Param(key, value) for key, value in facts.items() if key not in run.data.params],
        )
        files = [evaluation.folder / file for file in (RUNS_FILE, DECISIONS_FILE, TABLES_FILE)]
        for path in filter(None, [*files, evaluation.report]):
            client.log_artifact(run.info.run_id, str(path))
        client.set_terminated(run.info.run_id)
