"""The inferred network: the public face of a posterior."""

import os
from collections.abc import Callable, Hashable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit

from jaxvbnet._api.backtest import backtest
from jaxvbnet._errors import InputError
from jaxvbnet._results import cycles, display, preprocessing, tables
from jaxvbnet._results.effects import causes, low_order, spectra, totals, what_if
from jaxvbnet._results.exports import graphs, systems
from jaxvbnet._results.joint import pairs
from jaxvbnet._results.joint.tables import added_noise, hidden_causes
from jaxvbnet._results.links import responses
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction import courses, forecasting, one_step, simulating
from jaxvbnet._results.threshold import cutoff
from jaxvbnet._storage import loading, saving

Options = ParamSpec("Options")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Posterior, Options], Result],
) -> Callable[Concatenate["Network", Options], Result]:
    """A function of the posterior as a method of the network, with its signature and docstring."""

    @wraps(function)
    def method(self: "Network", /, *arguments: Options.args, **options: Options.kwargs) -> Result:
        return function(self._posterior, *arguments, **options)

    return method


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """What `infer` and `load` return; nothing else constructs it. Every matrix is indexed [target, source].

    The matrices are built each time you ask for one. For many thousands of nodes, use the tables instead.
    """

    _posterior: Posterior

    links = _method(tables.links)
    undirected_links = _method(pairs.undirected_links)
    hidden_causes = _method(hidden_causes)
    hidden_courses = _method(courses.hidden_courses)
    summary = _method(display.summary)
    comparison = _method(tables.comparison)
    diagnostics = _method(tables.diagnostics)
    fits = _method(tables.fits)
    backward_path = _method(tables.backward_path)
    dynamics = _method(responses.dynamics)
    impulse_response = _method(responses.impulse_response)
    step_response = _method(responses.step_response)
    frequency_response = _method(responses.frequency_response)
    dsf = _method(responses.dsf)
    noise = _method(responses.noise)
    added_noise = _method(added_noise)
    cycles = _method(cycles.cycles)
    predict = _method(one_step.predict)
    fitness = _method(one_step.fitness)
    forecast = _method(forecasting.forecast)
    backtest = _method(backtest)
    simulate = _method(simulating.simulate)
    total_response = _method(totals.total_response)
    variance_shares = _method(totals.variance_shares)
    what_if = _method(what_if.what_if)
    root_causes = _method(causes.root_causes)
    contributions = _method(causes.contributions)
    directed_spectrum = _method(spectra.directed_spectrum)
    band_connectivity = _method(spectra.band_connectivity)
    low_order_model = _method(low_order.low_order_model)
    to_networkx = _method(graphs.to_networkx)
    to_graphml = _method(graphs.to_graphml)
    to_dot = _method(graphs.to_dot)
    to_control = _method(systems.to_control)
    save = _method(saving.save)
    __repr__ = _method(display.as_text)
    _repr_html_ = _method(display.as_html)

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The nodes' names, in the order of the matrices."""
        return self._posterior.nodes

    @property
    def inputs(self) -> tuple[Hashable, ...]:
        """The inputs' names."""
        return self._posterior.inputs

    @property
    def method(self) -> str:
        """The method's name: "search", "backward" or "keb"."""
        return self._posterior.method

    @property
    def lags(self) -> tuple[int, ...]:
        """The length of the impulse responses in each experiment."""
        return self._posterior.lags

    @property
    def dt(self) -> float:
        """The time between samples of the first experiment: in seconds for dates, and 1 if nothing told it."""
        return self._posterior.dt

    @property
    def settings(self) -> dict[str, Any]:
        """The options of `infer` and its model that decided the result, and the `version` of the library."""
        return deepcopy({name: value for name, value in self._posterior.settings.items() if name != preprocessing.KEY})

    @property
    def threshold(self) -> float:
        """Links whose probability is above it are reported."""
        return self._posterior.threshold

    @property
    def log_odds(self) -> Float[np.ndarray, "node node"]:
        """The evidence for each link. It still ranks links whose probabilities round to 1.

        It is −∞ on the diagonal and for a forbidden link, +∞ for a required one, and NaN if a fit broke down.
        """
        return self._posterior.log_odds(slice(len(self.nodes)))

    @property
    def probability(self) -> Float[np.ndarray, "node node"]:
        """The probability of each link, in that direction and at any lag from 0."""
        log_odds = self.log_odds
        return expit(log_odds, out=log_odds)

    @property
    def adjacency(self) -> Bool[np.ndarray, "node node"]:
        """The reported links: those whose probability is above `threshold`."""
        return self._posterior.adjacency()[:, : len(self.nodes)]

    @property
    def pair_probability(self) -> Float[np.ndarray, "node node"]:
        """The probability that two nodes are linked directly, in either direction or both. It is symmetric.

        A plain regression weighs each direction on its own, and then this is `1 − (1 − p)(1 − pᵀ)`.
        """
        return expit(pairs.pair_log_odds(self._posterior))

    @property
    def confounded(self) -> Float[np.ndarray, "node node"]:
        """The probability that two nodes share a hidden cause. It is symmetric.

        Without the joint model it is all zeros: the result assumes that there are no hidden causes.
        """
        return pairs.confounded(self._posterior)

    @property
    def input_log_odds(self) -> Float[np.ndarray, "node input"]:
        """As `log_odds`, for the links from inputs: (nodes, inputs)."""
        return self._posterior.log_odds(slice(len(self.nodes), None))

    @property
    def input_probability(self) -> Float[np.ndarray, "node input"]:
        """As `probability`, for the links from inputs."""
        return expit(self.input_log_odds)

    @property
    def input_adjacency(self) -> Bool[np.ndarray, "node input"]:
        """As `adjacency`, for the links from inputs."""
        return self.input_log_odds > self._posterior.cutoff

    @property
    def noise_sd(self) -> Float[np.ndarray, " node"]:
        """The standard deviation of the noise that drives each node, in its own units; under Student's t, its scale."""
        return self._posterior.noise_sd

    @property
    def converged(self) -> bool:
        """Whether every node's fit converged; `fits()` says which did not."""
        return self._posterior.converged

    @property
    def nonlinear(self) -> Bool[np.ndarray, "node node"]:
        """The reported links that are clearly curved. Their coefficients are those of the best straight line."""
        curved = np.zeros((len(self.nodes), len(self._posterior.channels)), bool)
        for target, fit in enumerate(self._posterior.fits):
            curved[target, fit.curved] = True
        return curved[:, : len(self.nodes)] & self.adjacency

    def with_threshold(
        self, probability: float | None = None, *, false_discovery_rate: float | None = None
    ) -> "Network":
        """The same result with more or fewer links reported. Nothing is refitted. Give one of the two.

        The new threshold also decides the undirected links, and the nodes that a hidden cause is said to reach.

        Args:
            probability: Report the links whose probability is above this.
            false_discovery_rate: Report as many links between nodes as keep the expected share of false
                ones at or below this. Required links do not count.
        """
        posterior = self._posterior
        odds = (fit.odds.counted(len(posterior.nodes), posterior.varies) for fit in posterior.fits)
        return Network(replace(posterior, cutoff=cutoff(odds, probability, false_discovery_rate)))

    def coefficients(self, experiment: int = 0) -> Float[np.ndarray, "node node lag"]:
        """`[i, j, k]` multiplies `y_j(t − 1 − k)` in the prediction of `y_i(t)`, in the user's units.

        The diagonal holds each node's own past. With shared dynamics, all experiments give the same.
        Under the joint model this is the equation of `y_i` without its added noise; `instantaneous_coefficients` and
        `hidden_causes` have the rest of it.
        """
        return self._posterior.coefficients(experiment, range(len(self.nodes)))

    def input_coefficients(self, experiment: int = 0) -> Float[np.ndarray, "node input lag"]:
        """`[i, j, k]` multiplies `u_j(t − 1 − k)` in the prediction of `y_i(t)`."""
        return self._posterior.coefficients(experiment, range(len(self.nodes), len(self.nodes) + len(self.inputs)))

    def instantaneous_coefficients(self) -> Float[np.ndarray, "node node"]:
        """`[i, j]` multiplies `y_j(t)` in the equation of `y_i(t)`; zeros unless links act within one sample.

        Like `coefficients`, it holds the fitted structure, which gives an undirected link its likelier direction.
        """
        return self._posterior.instantaneous(range(len(self.nodes)))

    def instantaneous_input_coefficients(self) -> Float[np.ndarray, "node input"]:
        """`[i, j]` multiplies `u_j(t)` in the equation of `y_i(t)`."""
        return self._posterior.instantaneous(range(len(self.nodes), len(self._posterior.channels)))

    def draws(self, count: int, seed: int = 0) -> list["Network"]:
        """Networks with the same links, whose responses and noise variances are drawn from the posterior."""
        return list(map(Network, self._posterior.draws(count, seed)))


def load(path: str | os.PathLike[str]) -> Network:
    """Open what `Network.save` wrote, in this release or an earlier one. Nothing is unpickled.

    Raises:
        InputError: If the file is absent, damaged, of another kind, or from a release with a newer format.
    """
    return Network(loading.load(path))


def posterior_of(network: Network) -> Posterior:
    """For the library's own functions that a user hands a network."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a result of infer or load, not {type(network).__name__}")
    return network._posterior  # noqa: SLF001
