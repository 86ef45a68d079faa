"""The paper: its kernels, Algorithm 1 for one structure, backward selection, and its baseline."""
