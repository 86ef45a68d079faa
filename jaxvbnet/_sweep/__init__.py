"""Monte Carlo sweeps over settings, trials and methods."""
