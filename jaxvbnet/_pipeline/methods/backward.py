"""The paper's methods: backward selection from all links, by the variational bound or by empirical Bayes."""

import numpy as np
from scipy.special import logit

from jaxvbnet._core.fitter import Fitter, Structure
from jaxvbnet._core.selection import backward
from jaxvbnet._pipeline.estimates import Answer, model_of
from jaxvbnet._pipeline.rounds import Rounds
from jaxvbnet._pipeline.stages.accumulate import Problem, Target
from jaxvbnet._pipeline.stages.fit import node_fit
from jaxvbnet._pipeline.stages.shortlist import first_targets, widened
from jaxvbnet._posterior.node import NodePosterior
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._runtime.program import Program
from jaxvbnet._storage.schemas import NODE

select = Program(backward.select)


def by_backward_selection(rounds: Rounds) -> list[NodePosterior]:
    return rounds.run("fit", NODE, _fits, range(rounds.study.nodes))


def _fits(problem: Problem, nodes: list[int]) -> list[NodePosterior]:
    study = problem.study
    odds = {node: study.odds.row(node) for node in nodes}
    answers = each(lambda target: _answer(target, study.fitter), first_targets(problem, odds))
    checked = widened(problem, odds, answers, lambda target, _: _answer(target, study.fitter), thorough=True)
    return [node_fit(answer, study, scores) for answer, scores in checked]


def _answer(target: Target, fitter: Fitter) -> Answer:
    """A link's log odds compare the best candidate that has it with the best that lacks it."""
    links = len(target.allowed)
    full = Structure(target.allowed, np.zeros(links), np.full((links, len(fitter.kernel.ranges)), logit(0.6)))
    path = select(target.regression, fitter, full, target.required, False)
    has = path.last_step[:, None] >= np.arange(len(path.bounds))
    with_link, without = (np.where(mask, path.bounds, -np.inf).max(axis=1) for mask in (has, ~has))
    with np.errstate(invalid="ignore"):  # no finite bound at all is a breakdown, and is reported as one
        log_odds = with_link - without
    best, iterations = path.best, int(path.iterations.sum())
    model = model_of(target.node, target.columns, best.structure.active, best.responses)
    return Answer(
        target,
        log_odds,
        best.structure.active,
        model,
        0.0,
        iterations,
        target.columns,
        path,
        bool(path.converged.all()),
    )
