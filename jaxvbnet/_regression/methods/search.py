"""The default method: search each target alone, and again under a prior learnt from the others."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxvbnet._regression import engine
from jaxvbnet._regression.engine import Size
from jaxvbnet._regression.methods.averaging import SAMPLED_NODE, Chains, until_precise
from jaxvbnet._regression.methods.base import Method
from jaxvbnet._regression.methods.learnt_prior import LearntPrior, first_odds
from jaxvbnet._regression.network_fit import node_posterior
from jaxvbnet._regression.node_fit import (
    FittedNode,
    NodeEstimate,
    Scores,
    StructureFit,
    by_size,
    equation_of,
    prepare_covariances,
    structure_fits,
)
from jaxvbnet._regression.rounds import Block, Rounds, jointly
from jaxvbnet._regression.screen.shortlist import OddsByNode, first_targets, prior_odds, refreshed, widened
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.search import Odds
from jaxvbnet._regression.search.second_start import needs_second_start
from jaxvbnet._regression.statistics.cache import Channels, NodeRegression, shape_family
from jaxvbnet._regression.statistics.stack import NO_STARTS, Stack, Starts, in_stacks, stack_of
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.structure import StructureEstimate
from jaxvbnet._runtime.stacked import Wanted, fetched, stacked, unstacked
from jaxvbnet._storage.schemas import NODE, STRUCTURE

_AVERAGING_ROUNDS, _FEW_NODES = 2, 20
_FITTED_AS_THEY_ARE = 16  # columns; of more, only those in the structure are passed to its fit


@dataclass(frozen=True)
class _FirstEstimate(NodeEstimate):
    links: Links
    starts: Starts


class _Start(NamedTuple):
    """One target's search."""

    target: NodeRegression
    odds: Odds
    links: Links
    iterations: int = 0  # so far
    first_rows: Starts = NO_STARTS

    def further_parent(self, kept: np.ndarray) -> float:
        return float(self.odds.further_parent[self.odds.parents(kept)])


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

    def fit(self, rounds: Rounds) -> list[list[NodePosterior]]:
        task, average = rounds.tasks[0], bool(rounds.tasks[0].settings.average)
        log_weights = shape_family(task.specification, task.settings).prior.log_weights[0]

        def learnt(networks: list[list[StructureEstimate]]) -> list[LearntPrior]:
            given = zip(networks, rounds.tasks, strict=True)
            return [
                LearntPrior(estimates, task.specification.structure_prior, log_weights) for estimates, task in given
            ]

        LearntPrior.prepare_ahead(task.specification.structure_prior, log_weights)
        found = rounds.run("draft", STRUCTURE, _structures, rounds.nodes)
        for number in range(self.rounds(len(found[0]), average) - 2):
            found = rounds.run(f"average {number}", STRUCTURE, _averaged_structures, found, learnt(found))
        name, schema = ("sampled fit", SAMPLED_NODE) if average else ("fit", NODE)
        return rounds.run(name, schema, _posteriors, found, learnt(found))


def _structures(blocks: list[Block]) -> list[list[StructureEstimate]]:
    odds = [prior_odds(block.cache, block.items) for block in blocks]
    targets = (first_targets(block.cache, block_odds) for block, block_odds in zip(blocks, odds, strict=True))
    firsts = jointly(_first_estimates, (list(map(_first_start, in_block)) for in_block in targets))
    return [
        [_structure(*found) for found in in_block]
        for in_block in widened(odds, firsts, _estimated_anew, thorough=False)
    ]


def _averaged_structures(blocks: list[Block]) -> list[list[StructureEstimate]]:
    """Sources with many targets show more clearly with each such round."""
    starts = (_resumed(block, _learnt_odds(block)) for block in blocks)
    found = jointly(_averages, ([start._replace(first_rows=NO_STARTS) for start in in_block] for in_block in starts))

    def updated(estimate: StructureEstimate, averaged: _Average) -> StructureEstimate:
        (kept, shape, log_gain), log_odds = averaged.links, averaged.log_odds.astype(float)
        if np.isnan(log_odds).any():
            return estimate
        return dataclasses.replace(estimate, log_odds=log_odds, kept=kept, shape=shape, log_gain=log_gain.astype(float))

    return [list(map(updated, block.items, averages)) for block, averages in zip(blocks, found, strict=True)]


def _posteriors(blocks: list[Block]) -> list[list[NodePosterior]]:
    def anew(targets: list[NodeRegression], before: list[FittedNode]) -> list[FittedNode]:
        """Only in a screened network, to which all blocks then belong."""
        firsts, odds_of = _estimated_anew(targets, before), blocks[0].shared.odds_of
        return _fits(
            [
                _Start(first.target, odds_of(first.target), first.links, first.iterations, first.starts)
                for first in firsts
            ]
        )

    odds = list(map(_learnt_odds, blocks))
    fitted = jointly(_fits, map(_resumed, blocks, odds))
    return [[node_posterior(*found) for found in in_block] for in_block in widened(odds, fitted, anew, thorough=True)]


def _learnt_odds(block: Block) -> OddsByNode:
    return block.shared.prior_odds(block.items, block.cache.structure_prior)


def _resumed(block: Block, odds: OddsByNode) -> list[_Start]:
    def start(estimate: StructureEstimate) -> _Start:
        target, links = (
            block.cache.target(estimate.node, estimate.channels, odds[estimate.node]),
            Links(estimate.kept, estimate.shape, estimate.log_gain),
        )
        return _Start(target, block.shared.odds_of(target), links, estimate.iterations, estimate.starts)

    return list(map(start, block.items))


def _first_start(target: NodeRegression) -> _Start:
    links = len(target.channels)
    return _Start(target, first_odds(target), Links(target.required, np.zeros(links, int), np.zeros(links)))


def _estimated_anew(targets: list[NodeRegression], before: Sequence[NodeEstimate]) -> list[_FirstEstimate]:
    """On other shortlists, from the links of the earlier ones if those were first estimates too."""

    def start(target: NodeRegression, earlier: NodeEstimate) -> _Start:
        fresh = _first_start(target)._replace(iterations=earlier.iterations)
        if isinstance(earlier, _FirstEstimate):
            return fresh._replace(
                links=Links(*_moved(earlier.links, (0, 0, 0), earlier.target.channels, target.channels))
            )
        return fresh

    return _first_estimates(list(map(start, targets, before)))


def _stacked(starts: list[_Start], wanted: Wanted) -> tuple[Stack, Odds, Links]:
    stack = stack_of([start.target for start in starts], wanted, [start.first_rows for start in starts])
    return stack, *stacked([(start.odds, start.links) for start in starts])


@in_stacks(attrgetter("target"))
def _first_estimates(starts: list[_Start], wanted: Wanted) -> list[_FirstEstimate]:
    stack, odds, start = _stacked(starts, wanted)
    cache, regression = stack.cache, stack.regression
    size = Size(min(_FITTED_AS_THEY_ARE, len(starts[0].target.columns)))
    if starts[0].target.node == 0:  # the fit compiles while the search does
        engine.held_fits.prepare_over(wanted, cache.settings.fitter, cache.family, size, regression, start, odds)
    rows = np.resize(fetched(regression.rows), len(wanted))
    few_rows = (
        wanted
        & needs_second_start(rows, len(cache.lags), start.active.shape[1])
        & (cache.design.columns_a_channel == 1)
    )
    drafts, iterations = engine.drafts(
        cache.settings.fitter, cache.family, wanted, few_rows if few_rows.any() else None, regression, odds, start
    )
    if not cache.settings.screen:  # a large network's first run is not spent on compiling
        prepare_covariances(stack, fetched(drafts.links.active).sum(axis=1), size.columns)
    firsts, estimates = _first_usable(stack, drafts), []
    for begun, found, more, first in zip(
        starts, unstacked(drafts, len(starts)), fetched(iterations), firsts, strict=False
    ):
        target, kept, mean = begun.target, found.links.active, found.responses.mean
        equation = equation_of(target, target.columns, mean.any(axis=(1, 2)), mean)
        estimate = target, found.log_odds, kept, equation, begun.further_parent(kept), begun.iterations + int(more)
        estimates.append(_FirstEstimate(*estimate, found.links, first))
    return estimates


def _first_usable(stack: Stack, drafts: engine.Draft) -> list[Starts]:
    """Rows with weights, or with a link that has a dead time, are never given back."""
    if stack.moments is None:
        return [NO_STARTS] * len(stack.targets)
    found = engine.first_usable_rows.over(
        stack.wanted, stack.regression, stack.moments, stack.is_target, drafts.responses
    )
    pairs = zip(stack.targets, fetched(found), strict=False)
    return [
        rows[target.cache.layout.places].astype(int) if target.orders is None else NO_STARTS for target, rows in pairs
    ]


@in_stacks(attrgetter("target"))
def _averages(starts: list[_Start], wanted: Wanted) -> list[_Average]:
    stack, odds, start = _stacked(starts, wanted)
    links = engine.searches(stack.cache.family, wanted, stack.regression, odds, start, challenges=False).links
    return unstacked(_Average(links, Chains(stack, odds, links).next(wanted)), len(starts))


@in_stacks(attrgetter("target"))
def _fits(starts: list[_Start], wanted: Wanted) -> list[FittedNode]:
    stack, odds, start = _stacked(starts, wanted)
    average = bool(stack.cache.settings.average)
    found = engine.searches(stack.cache.family, wanted, stack.regression, odds, start, challenges=not average)
    log_odds, kept, converged = fetched((found.log_odds, found.links.active, found.converged))
    errors = np.zeros(len(starts))
    if average:
        averaged, errors = until_precise(stack, odds, found.links)
        log_odds = np.where(np.isposinf(averaged), log_odds, averaged)  # a slot that was never emptied
    fits, nodes = _held_fits(stack, odds, found.links), []
    for slot, begun in enumerate(starts):
        fit, path = fits[slot], fits[slot].path
        further, iterations = begun.further_parent(kept[slot]), begun.iterations + int(path.iterations.sum())
        estimate = begun.target, log_odds[slot], kept[slot], fit.equation(begun.target), further, iterations
        nodes.append(FittedNode(*estimate, fit, bool(converged[slot] and path.converged.all()), float(errors[slot])))
    return nodes


def _held_fits(stack: Stack, odds: Odds, links: Links) -> dict[int, StructureFit]:
    """The few nodes with many links run as further batches, of larger sizes."""
    fitter, family, (active, shape, _) = stack.cache.settings.fitter, stack.cache.family, fetched(links)
    fits: dict[int, StructureFit] = {}
    counts = np.sum(active * family.terms[shape].sum(axis=2), axis=1)
    for size, alike in by_size(stack.wanted, counts, _FITTED_AS_THEY_ARE, len(stack.targets[0].columns)):
        fits |= structure_fits(
            stack, alike, engine.held_fits.over(alike, fitter, family, size, stack.regression, links, odds)
        )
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
    return [
        np.where(known, values[places], values.dtype.type(blank)) for values, blank in zip(by_link, absent, strict=True)
    ]
