"""The numerical core, in JAX. It sees only sufficient statistics and priors: no names, and no files."""
