"""Ray tasks and jobs: datasets, episodes, evaluation and the cluster connection.

`evaluate` is public, and described in `docs/evaluation.md`. Submodules are internal.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railmpc_tasks.evaluation.api import evaluate

__all__ = ["evaluate"]


def __getattr__(name: str) -> Any:
    """It loads on first use, so that the command line can answer `--help` at once."""
    if name not in __all__:
        raise AttributeError(f"module 'railmpc_tasks' has no attribute {name!r}")
    from railmpc_tasks.evaluation import api

    return getattr(api, name)
