"""The default method: search each target alone, and again with its first rows and with what the others teach."""

import dataclasses
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxvbnet._core.selection.elimination import Links
from jaxvbnet._model.design import Study
from jaxvbnet._pipeline.estimates import Answer, Finding, Scores, model_of
from jaxvbnet._pipeline.methods.backward import select
from jaxvbnet._pipeline.methods.empirical_prior import EmpiricalBayesPrior, StructureEstimate, first_odds, first_prior
from jaxvbnet._pipeline.methods.initial_rows import first_usable, with_first_rows
from jaxvbnet._pipeline.methods.stepwise import StepwiseSearch, as_structure, challenged, from_second_start
from jaxvbnet._pipeline.rounds import Rounds
from jaxvbnet._pipeline.stages.accumulate import Channels, Problem, Target
from jaxvbnet._pipeline.stages.fit import node_fit
from jaxvbnet._pipeline.stages.shortlist import first_targets, refreshed, widened
from jaxvbnet._posterior.node import NodePosterior
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._storage.schemas import NODE, STRUCTURE

_AMPLE_ROWS = 100  # with fewer, adding one link at a time can get stuck
_FITTED_AS_THEY_ARE = 16  # columns; of more, only those in the structure are passed to its fit
_VISITS, _LAST_CHAINS = 64, 4
_AVERAGING_ROUNDS, _FEW_NODES = 2, 20


@dataclass(frozen=True)
class _Sketch(Finding):
    links: Links
    starts: Int[np.ndarray, " experiment"]


def search_rounds(study: Study) -> int:
    """A small network has too few targets to learn more from."""
    return 2 + _AVERAGING_ROUNDS * (study.average and study.nodes > _FEW_NODES)


def by_search(rounds: Rounds) -> list[NodePosterior]:
    study = rounds.study
    drafts = rounds.run("draft", STRUCTURE, _drafts, range(study.nodes))
    for number in range(search_rounds(study) - 2):
        drafts = rounds.run(
            f"average {number}", STRUCTURE, _averaged_drafts, drafts, EmpiricalBayesPrior(drafts, study.odds)
        )
    return rounds.run("fit", NODE, _fits, drafts, EmpiricalBayesPrior(drafts, study.odds))


def _drafts(problem: Problem, nodes: list[int]) -> list[StructureEstimate]:
    odds = {node: problem.study.odds.row(node) for node in nodes}
    targets = first_targets(problem, odds)
    if nodes[0] == len(nodes):  # the second worker compiles the fit, while the first compiles the search
        select.prepared(*_to_fit(problem, targets[0], _unlinked(targets[0]))[1])
    sketches = each(partial(_sketch, problem), targets)
    checked = widened(problem, odds, sketches, partial(_sketch, problem), thorough=False)
    return [_draft(sketch, scores) for sketch, scores in checked]


def _averaged_drafts(
    problem: Problem, lessons: EmpiricalBayesPrior, block: list[StructureEstimate]
) -> list[StructureEstimate]:
    """Sources with many targets show more clearly with each such round."""

    def again(draft: StructureEstimate) -> StructureEstimate:
        target = problem.target(draft.node, draft.channels, lessons.prior_odds(draft, problem.study.odds))
        climb = StepwiseSearch(target, lessons.prior(target, draft, problem.family.prior), lessons.odds(target))
        links = climb(Links(draft.kept, draft.shape, draft.log_gain)).links
        log_odds = climb.averaged(links, _VISITS, problem.study.seed)
        if np.isnan(log_odds).any():
            return draft
        return dataclasses.replace(
            draft,
            log_odds=log_odds.astype(float),
            kept=links.active,
            shape=links.shape,
            log_gain=links.log_gain.astype(float),
        )

    return each(again, block)


def _fits(problem: Problem, lessons: EmpiricalBayesPrior, block: list[StructureEstimate]) -> list[NodePosterior]:
    drafts = {draft.node: draft for draft in block}
    odds = {node: lessons.prior_odds(draft, problem.study.odds) for node, draft in drafts.items()}

    def answer(target: Target, start: Links, starts: Int[np.ndarray, " experiment"], iterations: int) -> Answer:
        target = dataclasses.replace(target, products=with_first_rows(target.statistics, starts))
        climb = StepwiseSearch(
            target, lessons.prior(target, drafts[target.node], problem.family.prior), lessons.odds(target)
        )
        return _answer(problem, climb, start, iterations)

    def from_draft(draft: StructureEstimate) -> Answer:
        target = problem.target(draft.node, draft.channels, odds[draft.node])
        return answer(target, Links(draft.kept, draft.shape, draft.log_gain), draft.starts, draft.iterations)

    def anew(target: Target, before: Answer) -> Answer:
        sketch = _sketch(problem, target, before)
        return answer(target, sketch.links, sketch.starts, sketch.iterations)

    checked = widened(problem, odds, each(from_draft, block), anew, thorough=True)
    return [node_fit(found, problem.study, scores) for found, scores in checked]


def _sketch(problem: Problem, target: Target, before: Finding | None = None) -> _Sketch:
    """A search under the first prior, from the links of an earlier shortlist if there was one."""
    climb = StepwiseSearch(target, first_prior(target, problem.family.prior), first_odds(target), approximate=True)
    start, links = _unlinked(target), len(target.channels)
    if isinstance(before, _Sketch):
        start = _moved(before.links, before.target.channels, target.channels)
    found, iterations = climb(start), before.iterations if before else 0
    few_columns = problem.study.data.terms == 1 and links <= 2 * _FITTED_AS_THEY_ARE
    if few_columns and target.statistics.rows < _AMPLE_ROWS * len(target.statistics.lags):
        found, more = from_second_start(found, climb, problem.study.fitter, problem.family)
        iterations += more
    if np.isnan(found.log_odds).any():  # a breakdown must not spread to the others; the next round tries again
        found = dataclasses.replace(found, links=start, log_odds=np.where(target.required, np.inf, -np.inf))
    responses, noise_variance = climb.responses(found.links)
    starts, further = first_usable(target.statistics, responses, noise_variance), climb.further_parent(found)
    model = model_of(target.node, target.columns, np.asarray(responses.any(axis=(1, 2))), responses)
    return _Sketch(target, found.log_odds, found.links.active, model, further, iterations, found.links, starts)


def _draft(sketch: _Sketch, scores: Scores | None) -> StructureEstimate:
    target, channels = sketch.target, refreshed(sketch, scores)
    links = _moved(sketch.links, target.channels, channels)
    log_odds = _moved_values(sketch.log_odds, target.channels, channels, -np.inf).astype(float)
    log_gain = links.log_gain.astype(float)
    return StructureEstimate(
        target.node, channels, log_odds, links.active, links.shape, log_gain, sketch.starts, sketch.iterations
    )


def _answer(problem: Problem, climb: StepwiseSearch, start: Links, iterations: int) -> Answer:
    study, target, found = problem.study, climb.target, climb(start)
    if study.average:
        averaged = climb.averaged(found.links, _VISITS, study.seed, _LAST_CHAINS)
        log_odds = np.where(np.isposinf(averaged), found.log_odds, averaged)  # a slot that was never emptied
    else:
        found, log_odds = challenged(found, climb)
    places, arguments = _to_fit(problem, target, found.links)
    path = select(*arguments)
    iterations, converged = iterations + int(path.iterations.sum()), bool(found.converged and path.converged.all())
    model = model_of(target.node, target.columns[places], arguments[2].active, path.best.responses)
    further = climb.further_parent(found)
    return Answer(
        target, log_odds, found.links.active, model, further, iterations, target.columns[places], path, converged
    )


def _unlinked(target: Target) -> Links:
    return Links(target.required, np.zeros(len(target.channels), int), np.zeros(len(target.channels)))


def _to_fit(problem: Problem, target: Target, links: Links) -> tuple[Int[np.ndarray, " place"], tuple[Any, ...]]:
    """The columns, and the arguments of `select`."""
    structure = as_structure(links, problem.family)
    required = np.repeat(target.required, problem.study.data.terms) & structure.active
    places = _places(np.asarray(structure.active))
    start = jax.tree.map(lambda leaf: leaf[places], structure)
    return places, (target.regression_on(places), problem.study.fitter, start, required[places], True)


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
