"""Cycles: periodic signals that are added to the channels, and would pass for links between them."""
