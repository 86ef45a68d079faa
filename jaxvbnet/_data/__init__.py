"""From frames and arrays to a checked, standardised dataset and its sufficient statistics."""
