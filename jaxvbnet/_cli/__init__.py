"""The command line. Nothing here imports JAX or pandas before a command needs them."""
