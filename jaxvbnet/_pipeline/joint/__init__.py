"""The search for a joint model of all nodes, where a regression for each node is not enough."""
