"""Changes to the odds once the fit has ended."""
