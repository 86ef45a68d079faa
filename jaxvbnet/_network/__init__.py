"""The result of an inference."""
