"""The link search, as pure functions."""
