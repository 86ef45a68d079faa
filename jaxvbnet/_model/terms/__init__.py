"""What a model can hold beyond linear, lagged links. One term a file, listed in `registry.py`."""
