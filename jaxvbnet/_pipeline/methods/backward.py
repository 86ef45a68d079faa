"""The paper's Algorithm 2: backward selection from all links, by the variational bound."""

import numpy as np
from scipy.special import logit

from jaxvbnet._core.fitter import Fitter, Structure
from jaxvbnet._core.regression import Gamma
from jaxvbnet._pipeline.methods.base import Method
from jaxvbnet._pipeline.rounds import Rounds
from jaxvbnet._pipeline.stages.accumulate import NodeRegression, StatisticsCache
from jaxvbnet._pipeline.stages.fit import node_posterior
from jaxvbnet._pipeline.stages.select import FittedNode, equation_of, select
from jaxvbnet._pipeline.stages.shortlist import first_targets, widened
from jaxvbnet._posterior.node import NodePosterior
from jaxvbnet._runtime.executors.threads import each
from jaxvbnet._storage.schemas import NODE


class Backward(Method):
    name = "backward"
    noise_rate = Gamma().rate  # the paper's
    threshold = 0.5
    most_columns = 2000
    integrator = "sampling"

    def run(self, rounds: Rounds) -> list[NodePosterior]:
        return rounds.run("fit", NODE, _fits, range(len(rounds.dataset.nodes)))


def _fits(cache: StatisticsCache, nodes: list[int]) -> list[NodePosterior]:
    odds, fitter = {node: cache.structure_prior.row(node) for node in nodes}, cache.settings.fitter
    firsts = each(lambda target: _fitted(target, fitter), first_targets(cache, odds))
    checked = widened(cache, odds, firsts, lambda target, _: _fitted(target, fitter), thorough=True)
    return [node_posterior(fitted, cache, scores) for fitted, scores in checked]


def _fitted(target: NodeRegression, fitter: Fitter) -> FittedNode:
    """A link's log odds compare the best candidate that has it with the best that lacks it."""
    links = len(target.allowed)
    full = Structure(target.allowed, np.zeros(links), np.full((links, len(fitter.kernel.ranges)), logit(0.6)))
    path = select(target.regression, fitter, full, target.required, False)
    has = path.last_step[:, None] >= np.arange(len(path.bounds))
    with_link, without = (np.where(mask, path.bounds, -np.inf).max(axis=1) for mask in (has, ~has))
    with np.errstate(invalid="ignore"):  # no finite bound at all is a breakdown, and is reported as one
        log_odds = with_link - without
    best, iterations = path.best, int(path.iterations.sum())
    equation = equation_of(target, target.columns, best.structure.active, best.responses)
    return FittedNode(
        target,
        log_odds,
        best.structure.active,
        equation,
        0.0,
        iterations,
        target.columns,
        path,
        bool(path.converged.all()),
    )
