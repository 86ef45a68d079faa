"""Links that are much faster than the sampling or the sensors: which pairs they join, and apart from that which way."""
