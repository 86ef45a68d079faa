"""All that an inference found. Nothing here grows with the square of a large network."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._data.frames import Names
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._errors import InputError, check_count, listing
from jaxvbnet._model.noise.base import Noise
from jaxvbnet._results.comparison import Entry
from jaxvbnet._results.joint.posterior import JointPosterior
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.odds import Sources, Varies
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._system.system import JointSystem


@dataclass(frozen=True, eq=False)
class Posterior:
    """The channels are the nodes, then the inputs."""

    nodes: Names
    inputs: Names
    method: str
    lags: tuple[int, ...]
    cutoff: float  # the threshold as log odds, which do not saturate
    fits: tuple[NodePosterior, ...]
    settings: dict[str, Any]
    noise: Noise
    averaged: bool  # over structures
    tempered: bool
    diagnostics: Diagnostics
    operating_point: OperatingPoint
    joint: JointPosterior | None = None  # then `fits` hold its odds, and its responses from lag 1
    cycles: Cycles | None = None  # all else describes the data without them
    pair_log_odds: Float[np.ndarray, "node node"] | None = None  # where a pair is weighed apart from its direction
    remarks: tuple[str, ...] = ()  # for the summary: why this model was chosen, and what was not checked
    comparison: tuple[Entry, ...] = ()

    @cached_property
    def channels(self) -> Names:
        return self.nodes + self.inputs

    @cached_property
    def causes(self) -> tuple[str, ...]:
        """The hidden causes' names, which no channel has."""
        count, taken, stem = self.joint.system.causes if self.joint else 0, set(map(str, self.channels)), "hidden"
        while taken.intersection(names := tuple(f"{stem}{cause}" for cause in range(count))):
            stem += "_"
        return names

    @cached_property
    def link_units(self) -> Float[np.ndarray, " link"]:
        """From the joint model's responses to the user's units."""
        units = np.append(self.operating_point.units, np.ones(len(self.causes)))
        return units[self.joint.system.targets] / units[self.joint.system.sources] if self.joint else np.zeros(0)

    @cached_property
    def places(self) -> dict[Hashable, int]:
        """The number of each channel."""
        return {name: number for number, name in enumerate(self.channels)}

    @cached_property
    def varies(self) -> Varies:
        return self.operating_point.scale > 0

    @property
    def threshold(self) -> float:
        return float(expit(self.cutoff))

    @property
    def noise_sd(self) -> Float[np.ndarray, " node"]:
        return np.array([fit.noise_sd for fit in self.fits])

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    @property
    def by_pairs(self) -> bool:
        """Whether the links come from the correlations within one sample."""
        return self.joint is None and self.pair_log_odds is not None

    @property
    def continuous(self) -> bool:
        """Whether `joint` stands for a system in continuous time, seen at the usual step."""
        return self.settings.get("time_model") == "continuous"

    @property
    def fitted_jointly(self) -> bool:
        """Or else node by node, and then any `joint` only holds the regressions from lag 0 as one system."""
        return self.joint is not None and "lag_zero" not in self.settings

    @property
    def separate(self) -> bool:
        return self.fits[0].responses.shape[1] > 1

    @property
    def dt(self) -> float:
        return self.step(0)

    def reported(self) -> Iterator[Sources]:
        """The sources of each node whose links pass the threshold."""
        return (fit.odds.above(self.cutoff, self.varies) for fit in self.fits)

    def link_counts(self) -> tuple[int, int]:
        """Of the reported links from nodes, and from inputs."""
        sources = np.concatenate(list(self.reported()))
        return int(np.sum(sources < len(self.nodes))), int(np.sum(sources >= len(self.nodes)))

    def log_odds(self, channels: slice) -> Float[np.ndarray, "node source"]:
        """A dense matrix, as the next two are."""
        sources = np.arange(len(self.channels))[channels]
        matrix = np.empty((len(self.nodes), len(sources)))
        for row, fit in zip(matrix, self.fits, strict=True):
            row[:] = fit.odds.at(sources, self.varies)
        return matrix

    def adjacency(self) -> Bool[np.ndarray, "node channel"]:
        matrix = np.zeros((len(self.nodes), len(self.channels)), bool)
        for row, sources in zip(matrix, self.reported(), strict=True):
            row[sources] = True
        return matrix

    def coefficients(self, experiment: int, channels: range) -> Float[np.ndarray, "node channel lag"]:
        block, lags = self.block(experiment), self.lags[experiment]
        values = np.zeros((len(self.nodes), len(channels), lags))
        for target, fit in enumerate(self.fits):
            asked = (channels.start <= fit.sources) & (fit.sources < channels.stop) & (fit.terms == 0)
            values[target, fit.sources[asked] - channels.start] = fit.responses[asked, block, :lags]
        return values

    def instantaneous(self, channels: range) -> Float[np.ndarray, "node channel"]:
        """The coefficients at lag 0."""
        if self.joint is None:
            return np.zeros((len(self.nodes), len(channels)))
        nodes, units = len(self.nodes), self.operating_point.units
        return self.joint.system.by_lag()[0, :nodes][:, channels] * units[:nodes, None] / units[channels]

    def peaks(self, target: int, sources: Sources) -> tuple[Float[np.ndarray, " source"], Int[np.ndarray, " source"]]:
        """Each source's largest coefficient and the lag of that; zeros outside the fitted structure."""
        if self.joint is None:
            return self.fits[target].peaks(sources)
        system = self.joint.system
        incoming = system.targets == target
        responses = (sources[:, None] == system.sources[incoming]) @ (
            system.responses[incoming] * self.link_units[incoming, None]
        )
        lags = np.abs(responses).argmax(axis=1)
        return responses[np.arange(len(sources)), lags], lags

    def draws(self, count: int, seed: int) -> list["Posterior"]:
        check_count("count", count, least=1)
        check_count("seed", seed, least=0)
        rng = np.random.default_rng(seed)
        if self.joint is not None:
            return [self._with_system(self.joint, system) for system in self.joint.drawn(count, rng)]
        by_node = [
            [
                replace(fit, responses=responses, noise_sd=fit.noise_sd * factor)
                for responses, factor in zip(*drawn, strict=True)
            ]
            for fit, drawn in ((fit, fit.drawn(count, rng)) for fit in self.fits)
        ]
        return [replace(self, fits=fits) for fits in zip(*by_node, strict=True)]

    def _with_system(self, joint: JointPosterior, system: JointSystem) -> "Posterior":
        """With the nodes' fits made to agree."""
        lagged, fits = np.pad(system.responses[:, 1:], [(0, 0), (0, max(self.lags))]) * self.link_units[:, None], []
        for target, fit in enumerate(self.fits):
            incoming = np.flatnonzero(system.targets == target)
            responses = (fit.sources[:, None] == system.sources[incoming]) @ lagged[incoming, : max(self.lags)]
            noise_sd = float(np.sqrt(system.variances[0, target]) * self.operating_point.scale[target])
            fits.append(replace(fit, responses=responses[:, None], noise_sd=noise_sd))
        return replace(self, fits=tuple(fits), joint=replace(joint, system=system))

    def names(self, channels: Sources) -> list[Hashable]:
        return [self.channels[channel] for channel in channels]

    def node(self, name: Hashable) -> int:
        if name not in self.nodes:
            raise InputError(f"there is no node {name!r}; the nodes are {listing(self.nodes)}")
        return self.nodes.index(name)

    def channel(self, name: Hashable) -> int:
        if name not in self.channels:
            raise InputError(f"there is no node or input {name!r}; there are {listing(self.channels)}")
        return self.channels.index(name)

    def block(self, experiment: int) -> int:
        """Which set of responses an experiment has."""
        if not isinstance(experiment, int | np.integer) or not 0 <= experiment < len(self.lags):
            raise InputError(f"experiment must be between 0 and {len(self.lags) - 1}, not {experiment!r}")
        return int(experiment) * self.separate

    def step(self, experiment: int) -> float:
        self.block(experiment)
        return float(np.nan_to_num(self.operating_point.steps[int(experiment)], nan=1))
