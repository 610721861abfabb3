"""The formulation, written once, and the solvers that take it."""
