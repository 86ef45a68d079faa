"""Any kernel, as a dense matrix: the evidence, its scoring step, and variational inference on them."""
