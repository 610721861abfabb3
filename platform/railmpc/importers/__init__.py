"""Networks and demand from the files that operators publish."""

from railmpc.importers.loading import load_demand

__all__ = ["load_demand"]
