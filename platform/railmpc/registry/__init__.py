"""Model versions and their aliases, kept in MLflow."""

from railmpc.registry.versions import CHAMPION, MODEL_NAME, MissingModelError, Registry

__all__ = ["CHAMPION", "MODEL_NAME", "MissingModelError", "Registry"]
