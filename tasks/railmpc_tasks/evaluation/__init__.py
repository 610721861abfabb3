"""Comparing policies on held-out states and episodes, as `docs/evaluation.md` describes."""
