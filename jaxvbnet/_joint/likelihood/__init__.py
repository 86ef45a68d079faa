"""The joint model of all nodes in the frequency domain: its likelihood, its fit, and the scores of further links."""
