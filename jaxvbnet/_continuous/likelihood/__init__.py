"""The continuous-time model in JAX: exact steps, the Kalman filter, its information, and the fit."""
