"""Shortlists of sources for the nodes of a large network."""
