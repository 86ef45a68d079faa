"""Algorithm 1: variational inference for one target and one structure."""
