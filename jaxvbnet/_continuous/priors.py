"""The continuous-time model's priors, on its parameters and on its links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._continuous.likelihood.model import ContinuousModel
from jaxvbnet._continuous.samples import Samples
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._system.added_noise import SENSOR_NOISE
from jaxvbnet._thresholds import THRESHOLDS

Links = frozenset[int]  # places in the flattened `[A, B]`, and so among the parameters

_RATES = np.geomspace(1e-3, 5, 40)  # a usual step
_RATE_LOG_SD, _VARIANCE_LOG_SD = 1.5, 2.5
_LINK_SIZE = 1.0  # in rates of its target, and so about its gain between standardised channels
_OFFSETS = 0.05  # the median variance by which each kind of offset moves an experiment's level


def model_for(samples: Samples, discrete: bool) -> ContinuousModel:
    """The priors are centred on how fast each node forgets when it is taken alone."""
    values, nodes = samples.values, samples.nodes
    counts = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    spreads = np.sqrt(np.maximum(np.nansum(values**2, axis=0) / counts, 1))[:nodes]
    rates, diffusion = np.array([_alone(samples, values[:, node]) for node in range(nodes)]).T
    if discrete:
        rates, diffusion = -np.expm1(-rates), diffusion * -np.expm1(-2 * rates) / (2 * rates)
    sizes = _LINK_SIZE * np.sqrt(diffusion / 2 * np.median(diffusion) / 2)
    rates = np.maximum(rates, sizes / spreads**2)  # a node that follows others may seem never to forget
    link_sds = np.where(np.eye(nodes, values.shape[1]), _RATE_LOG_SD, sizes[:, None])
    medians = [diffusion / 2, np.full(nodes, SENSOR_NOISE.median)]
    medians += [_OFFSETS * rates**2, np.full(nodes, _OFFSETS)] * samples.pooled
    log_sds = np.where(np.arange(len(medians)) == 1, SENSOR_NOISE.log_sd, _VARIANCE_LOG_SD)
    return ContinuousModel(link_sds, rates, spreads, np.array(medians), log_sds, np.array(True), np.array(discrete))


def _alone(samples: Samples, values: Float[np.ndarray, " row"]) -> tuple[float, float]:
    """The likeliest rate and diffusion of an Ornstein–Uhlenbeck process, among rates that the steps can show."""
    seen = np.flatnonzero(~np.isnan(values))
    joined = np.diff(samples.experiment[seen]) == 0
    if not joined.any():
        return 1.0, 1.0
    before, after = seen[:-1][joined], seen[1:][joined]
    steps = (samples.times[after] - samples.times[before]) / samples.unit
    rates = _RATES[:, None] / np.maximum(np.quantile(steps, 0.1), 1)
    shares = -np.expm1(-2 * rates * steps) / (2 * rates)
    diffusions = np.mean((values[after] - np.exp(-rates * steps) * values[before]) ** 2 / shares, axis=1) + 1e-9
    best = np.argmin(np.log(diffusions) + np.log(shares).mean(axis=1))
    return float(rates[best, 0]), float(diffusions[best])


@dataclass(frozen=True, eq=False)
class ContinuousPrior:
    """As in the regression's search, the odds of a node's k-th parent are k times those of its first."""

    log_odds: Float[np.ndarray, "node channel"]  # −∞ if forbidden, and +∞ if required or a node's own rate

    @classmethod
    def of(cls, prior: StructurePrior) -> "ContinuousPrior":
        log_odds = np.array([prior.row(node) for node in range(prior.nodes)])
        np.fill_diagonal(log_odds, np.inf)
        return cls(log_odds)

    @cached_property
    def open(self) -> Int[np.ndarray, " open"]:
        """The links that are left to the data."""
        return np.flatnonzero(np.isfinite(self.log_odds))

    def mask(self, links: Links) -> Bool[np.ndarray, "node channel"]:
        """With the required ones."""
        mask = self.log_odds == np.inf
        mask.flat[list(links)] = True
        return mask

    def log_probability(self, links: Links) -> float:
        """Up to a constant."""
        parents = self._parents(links)
        return float(
            self.log_odds.flat[list(links)].sum() + sum(np.log(np.arange(count) + 1).sum() for count in parents)
        )

    def is_sparse(self, links: Links) -> bool:
        return bool(self._parents(links).mean() <= THRESHOLDS.sparse_links)

    def of_additions(self, links: Links) -> Float[np.ndarray, " open"]:
        from_node = np.arange(self.log_odds.shape[1]) < len(self.log_odds)
        return (self.log_odds + np.outer(np.log(self._parents(links) + 1), from_node)).flat[self.open]

    def _parents(self, links: Links) -> Int[np.ndarray, " node"]:
        nodes, channels = self.log_odds.shape
        targets, sources = np.divmod(np.fromiter(links, int), channels)
        return np.bincount(targets[sources < nodes], minlength=nodes)
