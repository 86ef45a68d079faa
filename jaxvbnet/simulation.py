"""Systems with known links, and scores of what is inferred from them."""

from jaxvbnet._simulation.generators import random_network, ring_network
from jaxvbnet._simulation.metrics import aupr, auroc, fitness, precision, true_positive_rate
from jaxvbnet._simulation.state_space import StateSpace

__all__ = [
    "StateSpace",
    "aupr",
    "auroc",
    "fitness",
    "precision",
    "random_network",
    "ring_network",
    "true_positive_rate",
]
