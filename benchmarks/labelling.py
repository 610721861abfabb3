"""States labelled per second on two cores against one. Usage: labelling.py [NETWORK DEMAND]"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from railmpc.demand import Demand
from railmpc.importers import load_demand
from railmpc.network import Network, load_network
from railmpc.policies.base import Options
from railmpc.scenario import Scenario
from railmpc.synthetic import synthetic_demand
from railmpc_tasks.cluster import connect
from railmpc_tasks.datasets import Dataset, label
from railmpc_tasks.presets import load_preset
from railmpc_tasks.storage import Storage

TARGET = 1.7
STATES = 56


def _states_per_second(folder: Path, scenario: Scenario, states: int) -> float:
    """The quick preset's labelling, in shorter episodes, so that no core idles long at the end."""
    sizes = {"train_states": states - 2, "validation_states": 2, "labels_per_episode": 2}
    settings = load_preset("quick").dataset.model_copy(update=sizes)
    dataset = Dataset(Storage.at(folder), scenario, settings, solving=Options(solver="highs"))
    began = time.perf_counter()
    return label(dataset).states / (time.perf_counter() - began)


def labelling_speedup(network: Network, demand: Demand, states: int = STATES) -> dict[str, Any]:
    """Labels the same episodes into new folders, on one Ray whose other CPUs are reserved.

    Starting Ray and its workers is left out. The driver and Ray's own processes are free to use any core.
    """
    scenario, rates = Scenario(network, demand), {}
    with tempfile.TemporaryDirectory() as scratch, connect(None, Path(scratch), dashboard=False):
        import ray
        from ray.util.placement_group import placement_group

        spare = int(ray.cluster_resources()["CPU"])
        if spare < 2:
            raise SystemExit("this benchmark needs two cores")
        for cores in (2, 1):
            if spare > cores:
                ray.get(placement_group([{"CPU": spare - cores}]).ready())
                spare = cores
            if cores == 2:
                _states_per_second(Path(scratch) / "warm-up", scenario, 8)
            rates[cores] = _states_per_second(Path(scratch) / f"{cores} cores", scenario, states)
    return {
        "states": states,
        "one_core_states_per_s": rates[1],
        "two_cores_states_per_s": rates[2],
        "speedup": rates[2] / rates[1],
        "target": TARGET,
    }


def main(paths: list[str]) -> None:
    network = load_network(paths[0] if paths else None)
    demand = load_demand(network, [Path(paths[1])]) if paths else synthetic_demand(network)
    print(json.dumps(labelling_speedup(network, demand), indent=1))


if __name__ == "__main__":
    main(sys.argv[1:])
