"""Each model of the data as an object with one interface. `_selection/` chooses between them."""
