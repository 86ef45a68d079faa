"""The joint model as an estimator."""
