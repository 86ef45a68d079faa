"""The default method: search each target alone, and again under a prior learnt from the others."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxvbnet._regression.methods.averaging import SAMPLED_NODE, Chains, until_precise
from jaxvbnet._regression.methods.base import Method
from jaxvbnet._regression.methods.empirical_prior import EmpiricalBayesPrior, SearchPrior, first_prior
from jaxvbnet._regression.methods.held_fit import FITTED_AS_THEY_ARE, held_fits, prepare_held_fit
from jaxvbnet._regression.methods.initial_rows import first_usable
from jaxvbnet._regression.methods.stepwise import StepwiseSearch, challenged, from_second_start
from jaxvbnet._regression.network_fit import node_posterior
from jaxvbnet._regression.node_fit import FittedNode, FittedRegression, NodeEstimate, Scores, equation_of
from jaxvbnet._regression.rounds import Rounds
from jaxvbnet._regression.screen.shortlist import OddsByNode, first_targets, refreshed, widened
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.statistics.cache import Channels, NodeRegression, StatisticsCache
from jaxvbnet._regression.statistics.stack import Starts, in_stacks, stack_of, where
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.structure import StructureEstimate
from jaxvbnet._runtime.stacked import stacked, unstacked
from jaxvbnet._runtime.steps import Steps, requested
from jaxvbnet._storage.schemas import NODE, STRUCTURE

_AMPLE_ROWS = 100  # with fewer, adding one link at a time can get stuck
_AVERAGING_ROUNDS, _FEW_NODES = 2, 20


@dataclass(frozen=True)
class _FirstEstimate(NodeEstimate):
    links: Links
    starts: Starts


class _Start(NamedTuple):
    """One target's search."""

    target: NodeRegression
    prior: SearchPrior
    links: Links
    iterations: int = 0  # so far
    first_rows: Starts = np.zeros(0, int)


class _Average(NamedTuple):
    links: Links
    log_odds: Float[np.ndarray, "*node link"]


class Search(Method):
    name = "search"
    noise_rate = 1e-8
    threshold = 0.95
    most_columns = 600
    adapts = calibrated = pads = True

    def rounds(self, nodes: int, average: bool) -> int:
        """A small network has too few targets to learn more from."""
        return 2 + _AVERAGING_ROUNDS * (average and nodes > _FEW_NODES)

    def steps(self, rounds: Rounds) -> Steps[list[NodePosterior]]:
        prior, average = rounds.task.specification.structure_prior, bool(rounds.task.settings.average)
        found = yield from rounds.run("draft", STRUCTURE, _structures, range(prior.nodes))
        for number in range(self.rounds(prior.nodes, average) - 2):
            learnt = EmpiricalBayesPrior(found, prior)
            found = yield from rounds.run(f"average {number}", STRUCTURE, _averaged_structures, found, learnt)
        name, schema = ("sampled fit", SAMPLED_NODE) if average else ("fit", NODE)
        return (yield from rounds.run(name, schema, _posteriors, found, EmpiricalBayesPrior(found, prior)))


def _structures(cache: StatisticsCache, nodes: list[int]) -> Steps[list[StructureEstimate]]:
    odds = {node: cache.structure_prior.row(node) for node in nodes}
    targets = first_targets(cache, odds)
    if nodes[0] == 0:  # the fit compiles while the search does
        prepare_held_fit(targets[0])
    firsts = yield from requested(_first_estimates, list(map(_first_start, targets)))
    checked = widened(cache, odds, firsts, _estimated_anew, thorough=False)
    return [_structure(first, scores) for first, scores in checked]


def _averaged_structures(
    cache: StatisticsCache, learnt: EmpiricalBayesPrior, block: list[StructureEstimate]
) -> Steps[list[StructureEstimate]]:
    """Sources with many targets show more clearly with each such round."""
    starts = _resumed(cache, learnt, block, learnt.prior_odds(block, cache.structure_prior))
    starts = [start._replace(first_rows=np.zeros(0, int)) for start in starts]
    found = yield from requested(_averages, starts)

    def updated(estimate: StructureEstimate, averaged: _Average) -> StructureEstimate:
        (kept, shape, log_gain), log_odds = averaged.links, averaged.log_odds.astype(float)
        if np.isnan(log_odds).any():
            return estimate
        return dataclasses.replace(estimate, log_odds=log_odds, kept=kept, shape=shape, log_gain=log_gain.astype(float))

    return list(map(updated, block, found))


def _posteriors(
    cache: StatisticsCache, learnt: EmpiricalBayesPrior, block: list[StructureEstimate]
) -> Steps[list[NodePosterior]]:
    estimates = {estimate.node: estimate for estimate in block}
    odds = learnt.prior_odds(block, cache.structure_prior)

    def anew(targets: list[NodeRegression], before: list[FittedNode]) -> list[FittedNode]:
        priors = learnt.of(targets, [estimates[target.node] for target in targets])
        firsts = zip(_estimated_anew(targets, before), priors, strict=True)
        return _fits([_Start(own.target, prior, own.links, own.iterations, own.starts) for own, prior in firsts])

    fitted = yield from requested(_fits, _resumed(cache, learnt, block, odds))
    return [node_posterior(found, cache, scores) for found, scores in widened(cache, odds, fitted, anew, thorough=True)]


def _resumed(
    cache: StatisticsCache, learnt: EmpiricalBayesPrior, block: list[StructureEstimate], odds: OddsByNode
) -> list[_Start]:
    targets = [cache.target(own.node, own.channels, odds[own.node]) for own in block]
    return [
        _Start(target, prior, Links(own.kept, own.shape, own.log_gain), own.iterations, own.starts)
        for target, prior, own in zip(targets, learnt.of(targets, block), block, strict=True)
    ]


def _first_start(target: NodeRegression) -> _Start:
    links = len(target.channels)
    return _Start(target, first_prior(target), Links(target.required, np.zeros(links, int), np.zeros(links)))


def _estimated_anew(targets: list[NodeRegression], before: Sequence[NodeEstimate]) -> list[_FirstEstimate]:
    """On other shortlists, from the links of the earlier ones if those were first estimates too."""

    def start(target: NodeRegression, earlier: NodeEstimate) -> _Start:
        own = _first_start(target)._replace(iterations=earlier.iterations)
        if isinstance(earlier, _FirstEstimate):
            return own._replace(
                links=Links(*_moved(earlier.links, (0, 0, 0), earlier.target.channels, target.channels))
            )
        return own

    return _first_estimates(list(map(start, targets, before)))


def _searches(starts: list[_Start], approximate: bool = False) -> tuple[StepwiseSearch, Links]:
    stack = stack_of([start.target for start in starts], [start.first_rows for start in starts])
    prior, links = stacked([(start.prior, start.links) for start in starts])
    return StepwiseSearch(stack, prior, approximate), links


@in_stacks(attrgetter("target"))
def _first_estimates(starts: list[_Start]) -> list[_FirstEstimate]:
    stepwise, start = _searches(starts, approximate=True)
    stack, found, iterations = stepwise.stack, stepwise(start), np.array([own.iterations for own in starts])
    few_columns = stack.cache.design.columns_a_channel == 1 and start.active.shape[1] <= 2 * FITTED_AS_THEY_ARE
    if few_columns and (few_rows := stack.regression.rows < _AMPLE_ROWS * len(stack.cache.lags)).any():
        found, more = from_second_start(found, stepwise, few_rows)
        iterations += more
    broken = np.isnan(found.log_odds).any(axis=1)  # that must not spread to the others; the next round tries again
    ends, odds = where(broken, (start, np.where(stack.required, np.inf, -np.inf)), (found.links, found.log_odds))
    firsts, further, estimates = first_usable(stack, found.responses), stepwise.further_parent(ends), []
    for slot, (links, log_odds, mean) in enumerate(unstacked((ends, odds, found.responses.mean))):
        target = stack.targets[slot]
        equation = equation_of(target, target.columns, mean.any(axis=(1, 2)), mean)
        estimate = target, log_odds, links.active, equation, float(further[slot]), int(iterations[slot])
        estimates.append(_FirstEstimate(*estimate, links, firsts[slot]))
    return estimates


@in_stacks(attrgetter("target"))
def _averages(starts: list[_Start]) -> list[_Average]:
    stepwise, start = _searches(starts)
    links = stepwise(start).links
    return unstacked(_Average(links, Chains(stepwise, links).next(stepwise.stack.slots.wanted)))


@in_stacks(attrgetter("target"))
def _fits(starts: list[_Start]) -> list[FittedNode]:
    stepwise, start = _searches(starts)
    stack, found = stepwise.stack, stepwise(start)
    if stack.cache.settings.average:
        averaged, errors = until_precise(stepwise, found.links)
        log_odds = np.where(np.isposinf(averaged), found.log_odds, averaged)  # a slot that was never emptied
    else:
        (found, log_odds), errors = challenged(found, stepwise), np.zeros(len(starts))
    kept, converged, further, fits = found.links.active, found.converged, stepwise.further_parent(found.links), []
    for slot, (places, active, path) in enumerate(held_fits(stack, found.links)):
        target, iterations = stack.targets[slot], starts[slot].iterations + int(path.iterations.sum())
        equation = equation_of(target, target.columns[places], active, path.best.responses)
        fitted = FittedRegression.of(stack, slot, places[active])
        estimate = fitted, log_odds[slot], kept[slot], equation, float(further[slot]), iterations
        settled = bool(converged[slot] and path.converged.all())
        fits.append(FittedNode(*estimate, target.columns[places], path, settled, float(errors[slot])))
    return fits


def _structure(first: _FirstEstimate, scores: Scores | None) -> StructureEstimate:
    target, channels = first.target, refreshed(first, scores)
    found = *first.links, first.log_odds
    kept, shape, log_gain, log_odds = (
        found if channels is target.channels else _moved(found, (0, 0, 0, -np.inf), target.channels, channels)
    )
    log_odds, log_gain = log_odds.astype(float), log_gain.astype(float)
    return StructureEstimate(target.node, channels, log_odds, kept, shape, log_gain, first.starts, first.iterations)


def _moved(by_link: Sequence[np.ndarray], absent: Sequence[float], old: Channels, new: Channels) -> list[np.ndarray]:
    same = new[:, None] == old
    known, places = same.any(axis=1), same.argmax(axis=1)
    return [np.where(known, own[places], own.dtype.type(blank)) for own, blank in zip(by_link, absent, strict=True)]
