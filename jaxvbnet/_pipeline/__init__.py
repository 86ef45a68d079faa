"""From recordings to a posterior: the stages, the methods, and the one driver that runs them."""
