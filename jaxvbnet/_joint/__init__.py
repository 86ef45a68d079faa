"""The joint model of all nodes, with hidden causes, links within one sample and added noise; and its search."""
