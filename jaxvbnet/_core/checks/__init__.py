"""The heavy sums behind the diagnostics, for a block of nodes. Small networks use their NumPy twins in `_model`."""
