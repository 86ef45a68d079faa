"""The paper's methods: backward selection from all links, by the variational bound or by empirical Bayes."""

import numpy as np
from scipy.special import logit

from jaxvbnet._inference.problem import Answer, Problem, Target
from jaxvbnet._inference.program import Program
from jaxvbnet._inference.runtime import in_parallel
from jaxvbnet._topology import backward
from jaxvbnet._variational.fitter import Fitter, Structure

select = Program(backward.select)


def by_backward_selection(problem: Problem) -> list[Answer]:
    return in_parallel(lambda target: _answer(target, problem.fitter), problem.targets, problem.progress)


def _answer(target: Target, fitter: Fitter) -> Answer:
    """A link's log odds compare the best candidate that has it with the best that lacks it."""
    links = len(target.allowed)
    full = Structure(target.allowed, np.zeros(links), np.full((links, len(fitter.kernel.ranges)), logit(0.6)))
    path = select(target.regression, fitter, full, target.required)
    has = path.last_step[:, None] >= np.arange(len(path.bounds))
    with_link, without = (np.where(mask, path.bounds, -np.inf).max(axis=1) for mask in (has, ~has))
    return Answer(with_link - without, path.best, path, int(path.iterations.sum()), bool(path.converged.all()))
