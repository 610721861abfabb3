"""A fast search over train lengths, one line at a time, on an estimate of the cost."""
