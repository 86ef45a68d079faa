"""From recordings to a result: the choice between the models, and the driver that makes it."""
