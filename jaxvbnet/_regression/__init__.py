"""A regression for each node: its inner products, the screen, the link search, and refits with a larger model."""
