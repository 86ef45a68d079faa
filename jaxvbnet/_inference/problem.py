"""What a method is given, and what it gives back for each target."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxvbnet._kernels.base import Kernel
from jaxvbnet._recordings.products import Products
from jaxvbnet._topology.backward import Selection
from jaxvbnet._variational.fitter import Candidate, Fitter
from jaxvbnet._variational.regression import Gamma, Regression


@dataclass(frozen=True)
class Target:
    node: int
    regression: Regression
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past

    @property
    def allowed(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds > -np.inf

    @property
    def required(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds == np.inf

    @property
    def open_parents(self) -> Bool[np.ndarray, " link"]:
        """The links from other nodes that are left to the data."""
        return self.from_node & np.isfinite(self.log_prior_odds)


@dataclass(frozen=True)
class Problem:
    targets: list[Target]
    products: Products
    fitter: Fitter
    kernel: Kernel | None  # as the user chose it
    progress: bool


@dataclass(frozen=True)
class Answer:
    log_odds: Float[np.ndarray, " link"]
    fitted: Candidate
    path: Selection
    iterations: int
    converged: bool


def targets_of(products: Products, odds: Float[np.ndarray, "node channel"], noise_prior: Gamma) -> list[Target]:
    """All targets get equally many links, the possible ones first, so that one program serves them all."""
    offered = np.argsort(odds == -np.inf, axis=1, kind="stable")[:, : np.sum(odds > -np.inf, axis=1).max()]
    gram, targets = jax.device_put(products.gram), []
    for node, channels in enumerate(offered):
        cross, energy = products.cross[node, channels], products.energy[node]
        regression = Regression(gram, cross, energy, float(products.rows), products.lags, channels, noise_prior)
        targets.append(Target(node, regression, odds[node, channels], (channels < len(odds)) & (channels != node)))
    return targets
