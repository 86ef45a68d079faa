"""Systems with known links, scores of what is inferred from them, and Monte Carlo sweeps."""

from jaxvbnet._simulation.generators import random_network, ring_network, slow_network
from jaxvbnet._simulation.imperfect import imperfect_recording
from jaxvbnet._simulation.metrics import aupr, auroc, fitness, precision, true_positive_rate
from jaxvbnet._simulation.recording import SimulatedRecording
from jaxvbnet._simulation.sparse import sparse_recording
from jaxvbnet._simulation.state_space import StateSpace
from jaxvbnet._sweep.setting import Setting
from jaxvbnet._sweep.sweep import sweep

__all__ = [
    "Setting",
    "SimulatedRecording",
    "StateSpace",
    "aupr",
    "auroc",
    "fitness",
    "imperfect_recording",
    "precision",
    "random_network",
    "ring_network",
    "slow_network",
    "sparse_recording",
    "sweep",
    "true_positive_rate",
]
