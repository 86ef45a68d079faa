"""Gibbs chains over each target's structures: as many as its probabilities need, whatever the order of the columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Array, Float
from scipy.special import chdtri, expit, log_expit, logsumexp

from jaxvbnet._model.link_prior import LinkPrior
from jaxvbnet._regression.network_fit import SampledNode
from jaxvbnet._regression.search.average import average
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.search import Odds
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._regression.statistics.stack import Stack
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._runtime.stacked import Stacked, Wanted, fetched
from jaxvbnet._storage.schemas import NODE, Schema
from jaxvbnet._thresholds import THRESHOLDS
from jaxvbnet._variational.regression import Regression

LogOdds = Float[np.ndarray, "node link"]

_VISITS, _CHAINS_AT_ONCE = 64, 4
_NETWORK_CHAINS, _USUAL_WIDTH = 320, 20  # the budget, for links of so many coefficients; wider ones cost the square
_HOPELESS_SHARE = 0.25  # of the budget, where all of it would neither reach the aim nor change what is reported
_UNDECIDED = 2.0  # standard errors from the threshold
_CONFIDENCE = 0.9  # that an error is below its stated value, which few chains tell only roughly


def chain(prior: LinkPrior, regression: Regression, odds: Odds, start: Links, gumbels: Array) -> Float[Array, " link"]:
    return average(regression.by_link(len(odds.links)), prior, odds, start, gumbels)


_chain = Stacked(chain, shared=1)


class Chains:
    def __init__(self, stack: Stack, odds: Odds, start: Links) -> None:
        self._arguments = stack.cache.family.prior, stack.regression, odds, start
        self._gumbels = [_gumbels(target) for target in stack.targets]

    def next(self, wanted: Wanted) -> LogOdds:
        """One more for each node that is wanted."""
        return fetched(_chain.over(wanted, *self._arguments, np.array(list(map(next, self._gumbels)))))


def until_precise(stack: Stack, odds: Odds, start: Links) -> tuple[LogOdds, Float[np.ndarray, " node"]]:
    """The mean over the chains, and the largest standard error of a reportable link's probability."""
    chains, wanted = Chains(stack, odds, start), stack.wanted.copy()
    log_odds, errors = np.zeros(start.active.shape), np.zeros(len(wanted))
    runs = np.zeros((0, *log_odds.shape))
    while wanted.any():
        runs = np.concatenate([runs, [chains.next(wanted) for _ in range(_CHAINS_AT_ONCE)]])
        for slot in np.flatnonzero(wanted).tolist():
            of_slot = runs[:, slot].copy()
            errors[slot], wanted[slot] = _error_and_need(stack.targets[slot], of_slot)
            if not wanted[slot]:
                log_odds[slot] = logsumexp(log_expit(of_slot), axis=0) - logsumexp(log_expit(-of_slot), axis=0)
    return log_odds, errors


def _error_and_need(target: NodeRegression, runs: Float[np.ndarray, "chain link"]) -> tuple[float, bool]:
    """The error after these chains, and whether to run more."""
    cache = target.cache
    width = cache.design.columns_a_channel * len(cache.basis)
    affordable = _NETWORK_CHAINS / cache.design.nodes / len(cache.lags) / max(width / _USUAL_WIDTH, 1) ** 2
    shares = np.nan_to_num(expit(runs[:, target.channels != target.node]))
    errors = np.sqrt(shares.var(axis=0) / chdtri(len(runs) - 1, _CONFIDENCE))
    error = float(errors.max(initial=0))
    needed = len(runs) * (error / THRESHOLDS.sampling_error) ** 2
    undecided = np.any(np.abs(shares.mean(axis=0) - cache.settings.method.threshold) < _UNDECIDED * errors)
    allowed = affordable * (1 if undecided or needed <= affordable else _HOPELESS_SHARE)
    return error, len(runs) < needed and len(runs) + _CHAINS_AT_ONCE <= allowed


def _gumbels(target: NodeRegression) -> Iterator[Float[np.ndarray, "visit 2 slot"]]:
    """The random numbers go by the channels' ranks, and not by their positions or the padding."""
    cache = target.cache
    rng = np.random.default_rng([cache.settings.seed, cache.ranks[target.node]])
    slots = np.append(np.argsort(np.lexsort([cache.ranks[target.channels], ~target.allowed])), len(target.channels))
    drawn = len(target.channels) if cache.settings.screen else np.count_nonzero(target.channels >= 0)
    while True:
        yield rng.gumbel(size=(_VISITS, 2, drawn + 1))[..., np.minimum(slots, drawn)]


def _sampled_node(sampling_error: float, **parts: Any) -> NodePosterior:  # noqa: ANN401
    return SampledNode(**vars(NODE.build(**parts)), sampling_error=sampling_error)


SAMPLED_NODE = Schema(_sampled_node, {**NODE.attributes, "sampling_error": "sampling_error"})
