"""The model in continuous time, for samples at uneven times; and its search."""
