"""One node's variational bound as pure JAX functions, for `jaxvbnet.elbo` and `jaxvbnet.mcmc`."""
