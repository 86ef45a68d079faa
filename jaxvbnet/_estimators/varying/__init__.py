"""A regression whose responses differ between the experiments, or before and after one time."""
