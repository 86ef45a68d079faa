"""The distribution of each node's noise. One noise model a file, listed in `registry.py`."""
