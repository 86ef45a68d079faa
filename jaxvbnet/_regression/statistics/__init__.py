"""From the data to the inner products of each node's regression."""
