"""The default method: search each target alone, and again under a prior learnt from the others."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxvbnet._core.selection.elimination import Links
from jaxvbnet._pipeline.methods.averaging import SAMPLED_NODE, chains, until_precise
from jaxvbnet._pipeline.methods.base import Method
from jaxvbnet._pipeline.methods.empirical_prior import EmpiricalBayesPrior, first_odds, first_prior
from jaxvbnet._pipeline.methods.initial_rows import first_usable, with_first_rows
from jaxvbnet._pipeline.methods.stepwise import StepwiseSearch, as_structure, challenged, from_second_start
from jaxvbnet._pipeline.rounds import Rounds
from jaxvbnet._pipeline.stages.accumulate import Channels, NodeRegression, StatisticsCache
from jaxvbnet._pipeline.stages.fit import node_posterior
from jaxvbnet._pipeline.stages.select import FittedNode, NodeEstimate, Scores, equation_of, select
from jaxvbnet._pipeline.stages.shortlist import first_targets, refreshed, widened
from jaxvbnet._posterior.node import NodePosterior
from jaxvbnet._posterior.structure import StructureEstimate
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._storage.schemas import NODE, STRUCTURE

_AMPLE_ROWS = 100  # with fewer, adding one link at a time can get stuck
_FITTED_AS_THEY_ARE = 16  # columns; of more, only those in the structure are passed to its fit
_AVERAGING_ROUNDS, _FEW_NODES = 2, 20


@dataclass(frozen=True)
class _FirstEstimate(NodeEstimate):
    links: Links
    starts: Int[np.ndarray, " experiment"]


class Search(Method):
    name = "search"
    noise_rate = 1e-8
    threshold = 0.95
    most_columns = 600
    adapts = calibrated = pads = True

    def rounds(self, nodes: int, average: bool) -> int:
        """A small network has too few targets to learn more from."""
        return 2 + _AVERAGING_ROUNDS * (average and nodes > _FEW_NODES)

    def run(self, rounds: Rounds) -> list[NodePosterior]:
        prior, average = rounds.task.specification.structure_prior, bool(rounds.task.settings.average)
        found = rounds.run("draft", STRUCTURE, _structures, range(prior.nodes))
        for number in range(self.rounds(prior.nodes, average) - 2):
            learnt = EmpiricalBayesPrior(found, prior)
            found = rounds.run(f"average {number}", STRUCTURE, _averaged_structures, found, learnt)
        name, schema = ("sampled fit", SAMPLED_NODE) if average else ("fit", NODE)
        return rounds.run(name, schema, _fits, found, EmpiricalBayesPrior(found, prior))


def _structures(cache: StatisticsCache, nodes: list[int]) -> list[StructureEstimate]:
    odds = {node: cache.structure_prior.row(node) for node in nodes}
    targets = first_targets(cache, odds)
    if nodes[0] == len(nodes):  # the second worker compiles the fit, while the first compiles the search
        select.prepared(*_to_fit(cache, targets[0], _unlinked(targets[0]))[1])
    firsts = each(partial(_first_estimate, cache), targets)
    checked = widened(cache, odds, firsts, partial(_first_estimate, cache), thorough=False)
    return [_structure(first, scores) for first, scores in checked]


def _averaged_structures(
    cache: StatisticsCache, learnt: EmpiricalBayesPrior, block: list[StructureEstimate]
) -> list[StructureEstimate]:
    """Sources with many targets show more clearly with each such round."""

    def again(estimate: StructureEstimate) -> StructureEstimate:
        target = cache.target(estimate.node, estimate.channels, learnt.prior_odds(estimate, cache.structure_prior))
        stepwise = StepwiseSearch(target, learnt.prior(target, estimate, cache.family.prior), learnt.odds(target))
        links = stepwise(Links(estimate.kept, estimate.shape, estimate.log_gain)).links
        log_odds = next(chains(cache, stepwise, links))
        if np.isnan(log_odds).any():
            return estimate
        return dataclasses.replace(
            estimate,
            log_odds=log_odds.astype(float),
            kept=links.active,
            shape=links.shape,
            log_gain=links.log_gain.astype(float),
        )

    return each(again, block)


def _fits(cache: StatisticsCache, learnt: EmpiricalBayesPrior, block: list[StructureEstimate]) -> list[NodePosterior]:
    estimates = {estimate.node: estimate for estimate in block}
    odds = {node: learnt.prior_odds(estimate, cache.structure_prior) for node, estimate in estimates.items()}

    def fitted(
        target: NodeRegression, start: Links, starts: Int[np.ndarray, " experiment"], iterations: int
    ) -> FittedNode:
        target = dataclasses.replace(target, statistics=with_first_rows(target.statistics, starts))
        stepwise = StepwiseSearch(
            target, learnt.prior(target, estimates[target.node], cache.family.prior), learnt.odds(target)
        )
        return _fitted(cache, stepwise, start, iterations)

    def from_structure(estimate: StructureEstimate) -> FittedNode:
        target = cache.target(estimate.node, estimate.channels, odds[estimate.node])
        return fitted(
            target, Links(estimate.kept, estimate.shape, estimate.log_gain), estimate.starts, estimate.iterations
        )

    def anew(target: NodeRegression, before: FittedNode) -> FittedNode:
        first = _first_estimate(cache, target, before)
        return fitted(target, first.links, first.starts, first.iterations)

    checked = widened(cache, odds, each(from_structure, block), anew, thorough=True)
    return [node_posterior(found, cache, scores) for found, scores in checked]


def _first_estimate(
    cache: StatisticsCache, target: NodeRegression, before: NodeEstimate | None = None
) -> _FirstEstimate:
    """A search under the first prior, from the links of an earlier shortlist if there was one."""
    stepwise = StepwiseSearch(target, first_prior(target, cache.family.prior), first_odds(target), approximate=True)
    start, links = _unlinked(target), len(target.channels)
    if isinstance(before, _FirstEstimate):
        start = _moved(before.links, before.target.channels, target.channels)
    found, iterations = stepwise(start), before.iterations if before else 0
    few_columns = cache.design.columns_a_channel == 1 and links <= 2 * _FITTED_AS_THEY_ARE
    if few_columns and target.statistics.rows < _AMPLE_ROWS * len(target.statistics.lags):
        found, more = from_second_start(found, stepwise, cache.settings.fitter, cache.family)
        iterations += more
    if np.isnan(found.log_odds).any():  # a breakdown must not spread to the others; the next round tries again
        found = dataclasses.replace(found, links=start, log_odds=np.where(target.required, np.inf, -np.inf))
    responses, noise_variance = stepwise.responses(found.links)
    starts, further = first_usable(target.statistics, responses, noise_variance), stepwise.further_parent(found)
    equation = equation_of(target, target.columns, np.asarray(responses.any(axis=(1, 2))), responses)
    return _FirstEstimate(
        target, found.log_odds, found.links.active, equation, further, iterations, found.links, starts
    )


def _structure(first: _FirstEstimate, scores: Scores | None) -> StructureEstimate:
    target, channels = first.target, refreshed(first, scores)
    links = _moved(first.links, target.channels, channels)
    log_odds = _moved_values(first.log_odds, target.channels, channels, -np.inf).astype(float)
    log_gain = links.log_gain.astype(float)
    return StructureEstimate(
        target.node, channels, log_odds, links.active, links.shape, log_gain, first.starts, first.iterations
    )


def _fitted(cache: StatisticsCache, stepwise: StepwiseSearch, start: Links, iterations: int) -> FittedNode:
    settings, target, found = cache.settings, stepwise.target, stepwise(start)
    if settings.average:
        averaged, error = until_precise(cache, stepwise, found.links)
        log_odds = np.where(np.isposinf(averaged), found.log_odds, averaged)  # a slot that was never emptied
    else:
        (found, log_odds), error = challenged(found, stepwise), 0.0
    places, arguments = _to_fit(cache, target, found.links)
    path = select(*arguments)
    iterations, converged = iterations + int(path.iterations.sum()), bool(found.converged and path.converged.all())
    equation = equation_of(target, target.columns[places], arguments[2].active, path.best.responses)
    further = stepwise.further_parent(found)
    return FittedNode(
        target,
        log_odds,
        found.links.active,
        equation,
        further,
        iterations,
        target.columns[places],
        path,
        converged,
        error,
    )


def _unlinked(target: NodeRegression) -> Links:
    return Links(target.required, np.zeros(len(target.channels), int), np.zeros(len(target.channels)))


def _to_fit(
    cache: StatisticsCache, target: NodeRegression, links: Links
) -> tuple[Int[np.ndarray, " place"], tuple[Any, ...]]:
    """The columns, and the arguments of `select`."""
    structure = as_structure(links, cache.family)
    required = np.repeat(target.required, cache.design.columns_a_channel) & structure.active
    places = _places(np.asarray(structure.active))
    start = jax.tree.map(lambda leaf: leaf[places], structure)
    return places, (target.regression_on(places), cache.settings.fitter, start, required[places], True)


def _places(active: Bool[np.ndarray, " column"]) -> Int[np.ndarray, " place"]:
    """The columns to fit: those in the structure, filled up with others to one of a few sizes."""
    size = _FITTED_AS_THEY_ARE
    while size < active.sum():
        size *= 2
    return np.sort(np.argsort(~active, kind="stable")[:size])


def _moved(links: Links, old: Channels, new: Channels) -> Links:
    return Links(*(_moved_values(values, old, new, 0) for values in (links.active, links.shape, links.log_gain)))


def _moved_values(values: np.ndarray, old: Channels, new: Channels, absent: float) -> np.ndarray:
    same = new[:, None] == old
    return np.where(same.any(axis=1), values[same.argmax(axis=1)], absent).astype(values.dtype)
