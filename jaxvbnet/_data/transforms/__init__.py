"""Changes to the values before a fit, each with its way back."""
