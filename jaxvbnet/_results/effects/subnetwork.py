"""The part of a network that a question concerns, with its estimate and its draws."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import breadth_first_order

from jaxvbnet._errors import InputError, listing
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.linear_system import LinearSystem

_FEWEST_DRAWS, MOST_DRAWS = 100, 2000
_WORK = 2e9  # multiplications in all draws; beyond that there are fewer
_HELD = 2e7  # numbers in one batch of draws


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """Some of the signals, which are the nodes, the inputs, and then the hidden causes. Curves are left out."""

    posterior: Posterior
    experiment: int
    signals: Int[np.ndarray, " signal"]  # in rising order

    @classmethod
    def whole(cls, posterior: Posterior, experiment: int) -> "Subnetwork":
        posterior.block(experiment)  # for its check
        return cls(posterior, experiment, np.arange(len(posterior.channels) + len(posterior.causes)))

    def upstream(self, target: int) -> "Subnetwork":
        """The target, and the signals from which a path leads to it."""
        return self._reached(self.estimate.reversed(), target)

    def downstream(self, source: int) -> "Subnetwork":
        return self._reached(self.estimate, source)

    def of_nodes(self) -> "Subnetwork":
        return replace(self, signals=self.signals[self.signals < len(self.posterior.nodes)])

    def checked(self) -> "Subnetwork":
        if broken := [self.posterior.nodes[node] for node in self._nodes if np.isnan(self._noise_sd(node))]:
            raise InputError(f"the fit of {listing(broken)} broke down, so effects that pass there are unknown")
        return self

    def place(self, signal: int) -> int:
        return int(np.searchsorted(self.signals, signal))

    @cached_property
    def names(self) -> list[Hashable]:
        every = self.posterior.channels + self.posterior.causes
        return [every[signal] for signal in self.signals]

    @cached_property
    def units(self) -> Float[np.ndarray, " signal"]:
        return np.append(self.posterior.operating_point.units, np.ones(len(self.posterior.causes)))[self.signals]

    @cached_property
    def estimate(self) -> LinearSystem:
        return self.drawn(0, np.random.default_rng(0))

    @property
    def growth(self) -> float:
        return float(self.estimate.growth()[0])

    def over_draws(
        self, function: Callable[[LinearSystem], np.ndarray], work: float, held: float, most: int = MOST_DRAWS
    ) -> np.ndarray:
        """The function of the estimate, and then of the same draws on every call.

        `work` and `held` are roughly the multiplications and the numbers that one draw needs.
        """
        draws, rng = int(np.clip(_WORK / max(work, 1), _FEWEST_DRAWS, most)), np.random.default_rng(0)
        batch = int(max(_HELD // (held + 4 * self.estimate.responses.size), 1))
        with np.errstate(over="ignore", invalid="ignore"):  # a few draws may be unstable
            parts = [function(self.drawn(min(batch, draws - done), rng)) for done in range(0, draws, batch)]
            return np.concatenate([function(self.estimate), *parts])

    def drawn(self, count: int, rng: np.random.Generator) -> LinearSystem:
        """A count of zero gives the estimate."""
        joint = self.posterior.joint
        return self._of_regression(count, rng) if joint is None else self._of_joint(joint, count, rng)

    def _of_joint(self, joint: JointPosterior, count: int, rng: np.random.Generator) -> LinearSystem:
        system = joint.drawn_system(count, rng)
        kept = self._holds[system.targets] & self._holds[system.sources]
        ends = np.searchsorted(self.signals, [system.targets[kept], system.sources[kept]])
        return LinearSystem(ends[0], ends[1], system.responses[:, kept], system.variances[..., self.signals])

    def _of_regression(self, count: int, rng: np.random.Generator) -> LinearSystem:
        posterior, rows = self.posterior, max(count, 1)
        block, lags = posterior.block(self.experiment), posterior.lags[self.experiment]
        variances = np.zeros((rows, 1 + len(ADDED_NOISES), len(self.signals)))
        ends, responses = [np.zeros((2, 0), int)], [np.zeros((rows, 0, lags))]
        for place, node in enumerate(self._nodes):
            fit = posterior.fits[node]
            drawn, factor = fit.drawn(count, rng) if count else (fit.responses[None], np.ones(1))
            kept = self._holds[fit.sources] & (fit.terms == 0)
            ends.append(np.array([np.full(kept.sum(), place), np.searchsorted(self.signals, fit.sources[kept])]))
            responses.append(drawn[:, kept, block, :lags])
            variances[:, 0, place] = (factor * self._noise_sd(node) / self.units[place]) ** 2
        targets, sources = np.hstack(ends)
        standard = np.concatenate(responses, axis=1) * (self.units[sources] / self.units[targets])[:, None]
        return LinearSystem(targets, sources, np.pad(standard, [(0, 0), (0, 0), (1, 0)]), variances)

    def _noise_sd(self, node: int) -> float:
        return self.posterior.fits[node].noise_sd * self.posterior.operating_point.sd_over_scale[node]

    def _reached(self, systems: LinearSystem, start: int) -> "Subnetwork":
        found = breadth_first_order(systems.graph(), self.place(start), return_predecessors=False)
        return replace(self, signals=self.signals[np.sort(found)])

    @property
    def _nodes(self) -> list[int]:
        return self.signals[self.signals < len(self.posterior.nodes)].tolist()

    @cached_property
    def _holds(self) -> Bool[np.ndarray, " every"]:
        return np.isin(np.arange(len(self.posterior.channels) + len(self.posterior.causes)), self.signals)


def signal_named(posterior: Posterior, name: Hashable) -> int:
    """The number of a node, an input or a hidden cause."""
    if name in posterior.causes:
        return len(posterior.channels) + posterior.causes.index(name)
    return posterior.channel(name)


def further_name(posterior: Posterior, name: str) -> str:
    """For a column beside those of the channels, none of which may have it."""
    return further_name(posterior, f"{name}_") if name in posterior.places else name
