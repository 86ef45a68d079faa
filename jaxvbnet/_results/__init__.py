"""The result of an inference, held sparsely, and the functions of it."""
