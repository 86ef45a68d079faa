"""Priors on the shape of an impulse response, one kernel a file."""
