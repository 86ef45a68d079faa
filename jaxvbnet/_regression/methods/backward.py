"""The paper's Algorithm 2: backward selection from all links, by the variational bound."""

import numpy as np

from jaxvbnet._regression import engine
from jaxvbnet._regression.methods.base import Method
from jaxvbnet._regression.network_fit import node_posterior
from jaxvbnet._regression.node_fit import FittedNode, structure_fits
from jaxvbnet._regression.rounds import Block, Rounds, jointly
from jaxvbnet._regression.screen.shortlist import first_targets, prior_odds, widened
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._regression.statistics.stack import in_stacks, stack_of
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._runtime.stacked import Wanted, fetched
from jaxvbnet._storage.schemas import NODE
from jaxvbnet._variational.regression import Gamma


class Backward(Method):
    name = "backward"
    noise_rate = Gamma().rate  # the paper's
    threshold = 0.5
    most_columns = 2000
    integrator = "sampling"
    dynamics = "separate"  # the paper's

    def fit(self, rounds: Rounds) -> list[list[NodePosterior]]:
        return rounds.run("fit", NODE, _posteriors, rounds.nodes)


def _posteriors(blocks: list[Block]) -> list[list[NodePosterior]]:
    odds = [prior_odds(block.cache, block.items) for block in blocks]
    firsts = jointly(
        _fits, (first_targets(block.cache, block_odds) for block, block_odds in zip(blocks, odds, strict=True))
    )
    checked = widened(odds, firsts, lambda targets, _: _fits(targets), thorough=True)
    return [[node_posterior(*found) for found in in_block] for in_block in checked]


@in_stacks(lambda target: target)
def _fits(targets: list[NodeRegression], wanted: Wanted) -> list[FittedNode]:
    stack, prior = stack_of(targets, wanted), np.array([target.log_prior_odds for target in targets])
    found = engine.selections.over(wanted, stack.cache.settings.fitter, stack.regression, prior)
    log_odds, fits, nodes = fetched(found.log_odds), structure_fits(stack, wanted, found.fitted), []
    for slot, target in enumerate(targets):
        fit, path = fits[slot], fits[slot].path
        estimate = (
            target,
            log_odds[slot],
            path.best.structure.active,
            fit.equation(target),
            0.0,
            int(path.iterations.sum()),
        )
        nodes.append(FittedNode(*estimate, fit, bool(path.converged.all())))
    return nodes
