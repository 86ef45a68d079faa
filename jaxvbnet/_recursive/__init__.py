"""The order of the nodes within one sample. Given that, links at lag 0 are part of a regression for each node."""
