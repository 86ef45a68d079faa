"""From frames and arrays to checked recordings and their lagged products."""
