"""The diagnostics of a large network or a long record: compiled, in blocks of nodes, and on the workers."""
