"""One target's problem and its answer, and the paper's way from one to the other."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import logit

from jaxvbnet._inference.program import Program
from jaxvbnet._topology import backward
from jaxvbnet._topology.backward import Candidate, Selection, Structure
from jaxvbnet._variational.fit import Settings
from jaxvbnet._variational.regression import Regression

select = Program(backward.select)


@dataclass(frozen=True)
class Target:
    regression: Regression
    log_prior_odds: Float[np.ndarray, " link"]  # −∞ if forbidden, +∞ if required
    from_node: Bool[np.ndarray, " link"]  # neither an input nor the target's own past

    @property
    def allowed(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds > -np.inf

    @property
    def required(self) -> Bool[np.ndarray, " link"]:
        return self.log_prior_odds == np.inf


@dataclass(frozen=True)
class Answer:
    log_odds: Float[np.ndarray, " link"]
    fitted: Candidate
    path: Selection
    iterations: int
    converged: bool


def by_backward_selection(target: Target, settings: Settings) -> Answer:
    """Algorithm 2. A link's log odds compare the best candidate that has it with the best that lacks it."""
    links = len(target.allowed)
    full = Structure(target.allowed, np.zeros(links), np.full(links, logit(0.6)))
    path = select(target.regression, settings, full, target.required)
    has = path.last_step[:, None] >= np.arange(len(path.bounds))
    with_link, without = (np.where(mask, path.bounds, -np.inf).max(axis=1) for mask in (has, ~has))
    return Answer(with_link - without, path.best, path, int(path.iterations.sum()), bool(path.converged.all()))
