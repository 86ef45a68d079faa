"""Gibbs chains over one target's structures: as many as its probabilities need, whatever the order of the columns."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import chdtri, expit, log_expit, logsumexp

from jaxvbnet._core.selection import average
from jaxvbnet._core.selection.elimination import Links
from jaxvbnet._pipeline.methods.stepwise import StepwiseSearch
from jaxvbnet._pipeline.stages.accumulate import StatisticsCache
from jaxvbnet._pipeline.stages.fit import SampledNode
from jaxvbnet._posterior.node import NodePosterior
from jaxvbnet._runtime.program import Program
from jaxvbnet._storage.schemas import NODE, Schema
from jaxvbnet._thresholds import THRESHOLDS

LogOdds = Float[np.ndarray, " link"]

_average = Program(average.average)

_VISITS, _CHAINS_AT_ONCE = 64, 4
_NETWORK_CHAINS, _USUAL_WIDTH = 320, 20  # the budget, for links of so many coefficients; wider ones cost the square
_HOPELESS_SHARE = 0.25  # of the budget, where all of it would neither reach the aim nor change what is reported
_UNDECIDED = 2.0  # standard errors from the threshold
_CONFIDENCE = 0.9  # that an error is below its stated value, which few chains tell only roughly


def chains(cache: StatisticsCache, stepwise: StepwiseSearch, start: Links) -> Iterator[LogOdds]:
    """The random numbers go by the channels' ranks, and not by their positions or the padding."""
    target = stepwise.target
    rng = np.random.default_rng([cache.settings.seed, cache.ranks[target.node]])
    slots = np.append(np.argsort(np.lexsort([cache.ranks[target.channels], ~target.allowed])), len(target.channels))
    drawn = len(target.channels) if cache.settings.screen else np.count_nonzero(target.channels >= 0)
    while True:
        gumbels = rng.gumbel(size=(_VISITS, 2, drawn + 1))[..., np.minimum(slots, drawn)]
        yield _average(target.regression, stepwise.prior, stepwise.odds, start, gumbels).log_odds


def until_precise(cache: StatisticsCache, stepwise: StepwiseSearch, start: Links) -> tuple[LogOdds, float]:
    """The mean over the chains, and the largest standard error of a reportable link's probability."""
    target, source = stepwise.target, chains(cache, stepwise, start)
    _, blocks, width = target.regression.cross.shape
    affordable = _NETWORK_CHAINS / cache.design.nodes / blocks / max(width / _USUAL_WIDTH, 1) ** 2
    runs = np.zeros((0, len(target.channels)))
    while True:
        runs = np.vstack([runs, *islice(source, _CHAINS_AT_ONCE)])
        shares = np.nan_to_num(expit(runs[:, target.channels != target.node]))
        errors = np.sqrt(shares.var(axis=0) / chdtri(len(runs) - 1, _CONFIDENCE))
        error = float(errors.max(initial=0))
        needed = len(runs) * (error / THRESHOLDS.sampling_error) ** 2
        undecided = np.any(np.abs(shares.mean(axis=0) - cache.settings.method.threshold) < _UNDECIDED * errors)
        allowed = affordable * (1 if undecided or needed <= affordable else _HOPELESS_SHARE)
        if needed <= len(runs) or len(runs) + _CHAINS_AT_ONCE > allowed:
            return logsumexp(log_expit(runs), axis=0) - logsumexp(log_expit(-runs), axis=0), error


def _sampled_node(sampling_error: float, **parts: Any) -> NodePosterior:  # noqa: ANN401
    return SampledNode(**vars(NODE.build(**parts)), sampling_error=sampling_error)


SAMPLED_NODE = Schema(_sampled_node, {**NODE.attributes, "sampling_error": "sampling_error"})
