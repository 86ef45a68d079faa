"""The continuous-time model as an estimator."""
