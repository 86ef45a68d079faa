"""Ways to choose each node's links. One method a file, listed in `registry.py`; the other files serve the search."""
