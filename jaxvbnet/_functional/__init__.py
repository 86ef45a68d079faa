"""Pure functions from arrays to a network, for `jaxvbnet.functional`."""
