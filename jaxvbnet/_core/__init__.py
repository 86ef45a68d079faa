"""The numerical core, in JAX. It sees sufficient statistics and priors: no names, no files, no Python branches on values."""
