"""Which sources drive one target: the screen, backward selection and the stepwise search."""
