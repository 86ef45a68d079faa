"""Data in memory that are more than a table of samples by channels."""
