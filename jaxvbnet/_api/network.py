"""The inferred network."""

from collections.abc import Hashable, Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._errors import InputError, check_count, listing
from jaxvbnet._posterior import display, responses
from jaxvbnet._posterior.exports import graphs, systems
from jaxvbnet._posterior.node import NodePosterior
from jaxvbnet._posterior.operating_point import OperatingPoint
from jaxvbnet._posterior.prediction import forecasting
from jaxvbnet._posterior.prediction import one_step as prediction
from jaxvbnet._posterior.prediction.predictor import Predictor
from jaxvbnet._posterior.threshold import cutoff
from jaxvbnet._storage import saving


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """What `infer` and `load` return; nothing else constructs it. Every matrix is indexed [target, source].

    Attributes:
        nodes: The nodes' names, in the order of the matrices.
        inputs: The inputs' names.
        method: "search", "backward" or "keb".
        lags: The length of the impulse responses in each experiment.
    """

    nodes: tuple[Hashable, ...]
    inputs: tuple[Hashable, ...]
    method: str
    lags: tuple[int, ...]
    _cutoff: float  # the threshold as log odds, which do not saturate
    _fits: tuple[NodePosterior, ...]
    _settings: dict[str, Any]
    _bends: tuple[str, ...] = ()
    # Only the fits on the way to a result lack these two.
    _diagnostics: Diagnostics = None  # type: ignore[assignment]
    _operating_point: OperatingPoint = None  # type: ignore[assignment]

    impulse_response = responses.impulse_response
    step_response = responses.step_response
    frequency_response = responses.frequency_response
    dsf = responses.dsf
    dynamics = responses.dynamics
    noise = responses.noise

    predict = prediction.predict
    fitness = prediction.fitness
    forecast = forecasting.forecast
    simulate = forecasting.simulate

    to_networkx = graphs.to_networkx
    to_graphml = graphs.to_graphml
    to_dot = graphs.to_dot
    to_control = systems.to_control
    save = saving.save

    __repr__ = display.as_text
    _repr_html_ = display.as_html

    @property
    def dt(self) -> float:
        """The time between samples of the first experiment: in seconds for dates, and 1 if nothing told it."""
        return self._step(0)

    @property
    def settings(self) -> dict[str, Any]:
        """The options of `infer` that decided the result, and the `version` of the library that ran it."""
        return deepcopy(self._settings)

    @property
    def threshold(self) -> float:
        """Links whose probability is above it are reported."""
        return float(expit(self._cutoff))

    def with_threshold(
        self, probability: float | None = None, *, false_discovery_rate: float | None = None
    ) -> "Network":
        """The same result with more or fewer links reported. Nothing is refitted. Give one of the two.

        Args:
            probability: Report the links whose probability is above this.
            false_discovery_rate: Report as many links between nodes as keep the expected share of false
                ones at or below this. Required links do not count.
        """
        return replace(self, _cutoff=cutoff(self.log_odds, probability, false_discovery_rate))

    @property
    def log_odds(self) -> Float[np.ndarray, "node node"]:
        """The evidence for each link: −∞ on the diagonal and if forbidden, +∞ if required, NaN if a fit broke down."""
        return np.array([fit.log_odds[: len(self.nodes)] for fit in self._fits], float)

    @property
    def probability(self) -> Float[np.ndarray, "node node"]:
        log_odds = self.log_odds
        return expit(log_odds, out=log_odds)

    @property
    def adjacency(self) -> Bool[np.ndarray, "node node"]:
        """The reported links."""
        return self._reported[:, : len(self.nodes)]

    @property
    def input_log_odds(self) -> Float[np.ndarray, "node input"]:
        return np.array([fit.log_odds[len(self.nodes) :] for fit in self._fits], float)

    @property
    def input_probability(self) -> Float[np.ndarray, "node input"]:
        return expit(self.input_log_odds)

    @property
    def input_adjacency(self) -> Bool[np.ndarray, "node input"]:
        return self._reported[:, len(self.nodes) :]

    @property
    def noise_sd(self) -> Float[np.ndarray, " node"]:
        """The standard deviation of each node's noise, in its own units; under Student's t, its scale."""
        return np.array([fit.noise_sd for fit in self._fits])

    @property
    def converged(self) -> bool:
        """Whether every node's fit converged; `fits()` says which did not."""
        return all(fit.converged for fit in self._fits)

    @property
    def nonlinear(self) -> Bool[np.ndarray, "node node"]:
        """The reported links that are clearly curved. Their coefficients are those of the best straight line."""
        curved = np.zeros((len(self.nodes), len(self.nodes) + len(self.inputs)), bool)
        for target, fit in enumerate(self._fits):
            curved[target, fit.curved] = True
        return curved[:, : len(self.nodes)] & self.adjacency

    def coefficients(self, experiment: int = 0) -> Float[np.ndarray, "node node lag"]:
        """`[i, j, k]` multiplies `y_j(t − 1 − k)` in the prediction of `y_i(t)`, in the user's units.

        The diagonal holds each node's own past. With shared dynamics, all experiments give the same.
        """
        return self._responses(experiment, range(len(self.nodes)))

    def input_coefficients(self, experiment: int = 0) -> Float[np.ndarray, "node input lag"]:
        """`[i, j, k]` multiplies `u_j(t − 1 − k)` in the prediction of `y_i(t)`."""
        return self._responses(experiment, range(len(self.nodes), len(self.nodes) + len(self.inputs)))

    def draws(self, count: int, seed: int = 0) -> list["Network"]:
        """Networks with the same links, whose responses and noise variances are drawn from the posterior."""
        check_count("count", count, least=1)
        check_count("seed", seed, least=0)
        rng = np.random.default_rng(seed)
        by_node = [
            [replace(fit, responses=own, noise_sd=fit.noise_sd * factor) for own, factor in zip(*drawn, strict=True)]
            for fit, drawn in ((fit, fit.drawn(count, rng)) for fit in self._fits)
        ]
        return [replace(self, _fits=fits) for fits in zip(*by_node, strict=True)]

    def links(self, *, input_links: bool = False, all_pairs: bool = False) -> pd.DataFrame:
        """The reported links, strongest first, with each one's largest coefficient and the lag of that.

        Args:
            input_links: Also list the links from inputs.
            all_pairs: Also list the pairs below the threshold. Outside the fitted structure, their
                coefficient and lag are 0.
        """
        channels = np.arange(len(self.nodes) + bool(input_links) * len(self.inputs))
        return self._links(
            channels != target if all_pairs else self._above(fit.log_odds[: len(channels)])
            for target, fit in enumerate(self._fits)
        )

    def _links(self, chosen: Iterable[Bool[np.ndarray, " source"]]) -> pd.DataFrame:
        rows = []
        for target, (fit, listed) in enumerate(zip(self._fits, map(np.flatnonzero, chosen), strict=True)):
            rows.append((listed, np.full(len(listed), target), fit.log_odds[listed].astype(float), *fit.peaks(listed)))
        sources, targets, log_odds, coefficient, lag = map(np.concatenate, zip(*rows, strict=True))
        table = pd.DataFrame(
            {
                "source": self._names(sources),
                "target": self._names(targets),
                "probability": expit(log_odds),
                "log_odds": log_odds,
                "coefficient": coefficient,
                "lag": lag,
            }
        )
        return table.sort_values("log_odds", ascending=False, kind="stable", ignore_index=True)

    def fits(self) -> pd.DataFrame:
        """How each node's fit went.

        `bound` is the lower bound on the log evidence of the standardised data; under "keb" it is the maximised
        log likelihood less the BIC penalty. `acceptance` and `min_acceptance` are the sampler's rates over the
        node's links, and NaN where nothing was sampled.
        """
        rates = [fit.acceptance if fit.acceptance.size else np.array([np.nan]) for fit in self._fits]
        return pd.DataFrame(
            {
                "node": list(self.nodes),
                "converged": [fit.converged for fit in self._fits],
                "iterations": [fit.iterations for fit in self._fits],
                "bound": [fit.bound for fit in self._fits],
                "acceptance": [rate.mean() for rate in rates],
                "min_acceptance": [rate.min() for rate in rates],
            }
        )

    def diagnostics(self) -> pd.DataFrame:
        """A row a node: whether its residuals are `white` and `uncorrelated` with the others', and it is `stable`.

        Then the figures behind these: the largest `autocorrelation`; the largest `correlation`, and the node that it is
        `correlated_with`; the `rows` that its fit used; and its values that were `missing` or `spikes`.
        """
        return self._diagnostics.table(self.nodes)

    def summary(self) -> str:
        """What was found, with which model, and whether the data bear its assumptions out."""
        model = f"Model: {', '.join(self._bends) or 'linear, with Gaussian noise'}"
        return "\n".join([display.headline(self), model, *self._diagnostics.verdicts(self.nodes + self.inputs)])

    def backward_path(self, node: Hashable) -> pd.DataFrame:
        """The bound of each structure that backward selection tried for `node`, as its sources were removed.

        The first row is the full structure, or the shortlist if the network was screened. Under "search" it is
        the chosen structure, and the other rows are fitted to about one nat.
        """
        fit = self._fits[self._node(node)]
        removed = pd.Series([None, *self._names(fit.removed)], dtype=object)
        return pd.DataFrame({"removed": removed, "bound": fit.path_bounds})

    @property
    def _log_odds(self) -> Float[np.ndarray, "node channel"]:
        return np.array([fit.log_odds for fit in self._fits])

    @property
    def _reported(self) -> Bool[np.ndarray, "node channel"]:
        return np.array([self._above(fit.log_odds) for fit in self._fits])

    def _above(self, log_odds: Float[np.ndarray, " pair"]) -> Bool[np.ndarray, " pair"]:
        return log_odds > np.float64(self._cutoff)

    def _cut_off_links(self) -> list[tuple[int, int]]:
        """The (target, source) of each reported link whose response has not decayed by the last lag."""
        return [
            (target, source)
            for target, fit in enumerate(self._fits)
            for source in fit.sources[fit.cut_off & self._above(fit.log_odds[fit.sources])]
        ]

    def _names(self, channels: Int[np.ndarray, " listed"]) -> list[Hashable]:
        names = self.nodes + self.inputs
        return [names[channel] for channel in channels]

    def _node(self, name: Hashable) -> int:
        if name not in self.nodes:
            raise InputError(f"there is no node {name!r}; the nodes are {listing(self.nodes)}")
        return self.nodes.index(name)

    def _channel(self, name: Hashable) -> int:
        if name not in (names := self.nodes + self.inputs):
            raise InputError(f"there is no node or input {name!r}; there are {listing(names)}")
        return names.index(name)

    @property
    def _separate(self) -> bool:
        return self._fits[0].responses.shape[1] > 1

    def _block(self, experiment: int) -> int:
        if not isinstance(experiment, int | np.integer) or not 0 <= experiment < len(self.lags):
            raise InputError(f"experiment must be between 0 and {len(self.lags) - 1}, not {experiment!r}")
        return int(experiment) * self._separate

    def _step(self, experiment: int) -> float:
        self._block(experiment)
        return float(np.nan_to_num(self._operating_point.steps[int(experiment)], nan=1))

    def _predictor(self, experiment: int | None) -> Predictor:
        if experiment is None and self._separate:
            raise InputError(f"the {len(self.lags)} experiments have separate dynamics; choose one with experiment")
        block = self._block(experiment or 0)
        return Predictor.of(self._fits, self._operating_point, self.lags[block], block, experiment)

    def _responses(self, experiment: int, channels: range) -> Float[np.ndarray, "node channel lag"]:
        block, lags = self._block(experiment), self.lags[experiment]
        values = np.zeros((len(self.nodes), len(channels), lags))
        for target, fit in enumerate(self._fits):
            asked = (channels.start <= fit.sources) & (fit.sources < channels.stop) & (fit.terms == 0)
            values[target, fit.sources[asked] - channels.start] = fit.responses[asked, block, :lags]
        return values
