"""The paper's Algorithm 2: backward selection from all links, by the variational bound."""

import numpy as np
from scipy.special import logit

from jaxvbnet._regression.methods.base import Method
from jaxvbnet._regression.network_fit import node_posterior
from jaxvbnet._regression.node_fit import FittedNode, FittedRegression, equation_of, select
from jaxvbnet._regression.rounds import Rounds
from jaxvbnet._regression.screen.shortlist import first_targets, widened
from jaxvbnet._regression.statistics.cache import NodeRegression, StatisticsCache
from jaxvbnet._regression.statistics.stack import Stack, in_stacks, stack_of
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._runtime.stacked import unstacked
from jaxvbnet._runtime.steps import Steps, requested
from jaxvbnet._storage.schemas import NODE
from jaxvbnet._variational.backward import BackwardPath
from jaxvbnet._variational.fitter import Structure
from jaxvbnet._variational.regression import Gamma


class Backward(Method):
    name = "backward"
    noise_rate = Gamma().rate  # the paper's
    threshold = 0.5
    most_columns = 2000
    integrator = "sampling"

    def steps(self, rounds: Rounds) -> Steps[list[NodePosterior]]:
        return rounds.run("fit", NODE, _posteriors, range(len(rounds.dataset.nodes)))


def _posteriors(cache: StatisticsCache, nodes: list[int]) -> Steps[list[NodePosterior]]:
    odds = {node: cache.structure_prior.row(node) for node in nodes}
    firsts = yield from requested(_fits, first_targets(cache, odds))
    checked = widened(cache, odds, firsts, lambda targets, _: _fits(targets), thorough=True)
    return [node_posterior(fitted, cache, scores) for fitted, scores in checked]


@in_stacks(lambda target: target)
def _fits(targets: list[NodeRegression]) -> list[FittedNode]:
    stack = stack_of(targets)
    fitter, shape = stack.cache.settings.fitter, stack.allowed.shape
    full = Structure(stack.allowed, np.zeros(shape), np.full((*shape, len(fitter.kernel.ranges)), logit(0.6)))
    paths = select.over(stack.slots, stack.regression, fitter, full, stack.required, False)
    return [_fitted(stack, slot, path) for slot, path in enumerate(unstacked(paths))]


def _fitted(stack: Stack, slot: int, path: BackwardPath) -> FittedNode:
    """A link's log odds compare the best candidate that has it with the best that lacks it."""
    has = path.last_step[:, None] >= np.arange(len(path.bounds))
    with_link, without = (np.where(mask, path.bounds, -np.inf).max(axis=1) for mask in (has, ~has))
    with np.errstate(invalid="ignore"):  # no finite bound at all is a breakdown, and is reported as one
        log_odds = with_link - without
    target, kept = stack.targets[slot], path.best.structure.active
    equation = equation_of(target, target.columns, kept, path.best.responses)
    fitted, iterations = FittedRegression.of(stack, slot, np.flatnonzero(kept)), int(path.iterations.sum())
    return FittedNode(
        fitted, log_odds, kept, equation, 0.0, iterations, target.columns, path, bool(path.converged.all())
    )
