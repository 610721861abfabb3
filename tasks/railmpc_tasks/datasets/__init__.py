"""Labelled states: what a dataset is, how its shards are stored, and how Ray tasks make them."""

from railmpc_tasks.datasets.dataset import Dataset
from railmpc_tasks.datasets.labelling import label, prepare

__all__ = ["Dataset", "label", "prepare"]
