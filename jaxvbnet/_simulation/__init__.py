"""Simulated networks with known links."""
