"""Lets workers on other nodes use a folder on the driver's disk."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from railmpc_tasks.pool import result_of
from railmpc_tasks.storage import Storage


def reachable_by_workers(storage: Storage) -> Storage:
    """A URI is as it was. A local folder is read and written through tasks on the node that calls this."""
    if not storage.is_local:
        return storage
    return _Relayed(storage.root, storage.below, ray.get_runtime_context().get_node_id())


@dataclass(frozen=True)
class _Relayed(Storage):
    node: str = ""

    def read(self, name: str) -> bytes:
        return bytes(self._on_its_node(_read, name))

    def write(self, name: str, content: bytes) -> None:
        self._on_its_node(_write, name, content)

    def _on_its_node(self, action: Callable[..., Any], name: str, *arguments: bytes) -> Any:
        plain = Storage(self.root, self.below)
        if ray.get_runtime_context().get_node_id() == self.node:
            return action(plain, name, *arguments)
        title, place = f"relay {name}", NodeAffinitySchedulingStrategy(self.node, soft=False)
        task = ray.remote(action).options(name=title, num_cpus=0, scheduling_strategy=place)
        return result_of(task.remote(plain, name, *arguments), title)


def _read(storage: Storage, name: str) -> bytes:
    return storage.read(name)


def _write(storage: Storage, name: str, content: bytes) -> None:
    storage.write(name, content)
