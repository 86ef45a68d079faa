"""The continuous-time model: what it is fitted to, and a system with values for its parameters."""
