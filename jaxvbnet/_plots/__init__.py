"""Pictures of a result, for `jaxvbnet.plots`, and the page that gathers them."""
