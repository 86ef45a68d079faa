"""The model of `jaxvbnet.elbo` in numpyro, for NUTS or for other priors."""

from jaxvbnet._variational.elbo.sampling import model, start

__all__ = ["model", "start"]
