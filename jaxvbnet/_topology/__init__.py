"""Which sources drive one target: backward selection and the link search."""
