"""A fitted linear system: its state-space form, and the Kalman filter."""
