"""A regression for each node with links from lag 0, which form no loop within one sample."""
