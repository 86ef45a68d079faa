"""Linear algebra and loops that work alike on every device, and under JAX's transformations."""
