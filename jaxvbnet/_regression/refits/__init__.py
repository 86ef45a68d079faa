"""Further fits, with what the residuals of the first call for."""
