"""Where work runs: compiled programs, cores, devices and clusters. Nothing here knows about networks."""
