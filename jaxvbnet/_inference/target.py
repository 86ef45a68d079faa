"""The two methods, for one target: short sequences of calls to two compiled programs."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import logit

from jaxvbnet._inference.runtime import program
from jaxvbnet._topology import backward, search
from jaxvbnet._topology.backward import Candidate, Selection, Structure
from jaxvbnet._topology.evidence import LinkPrior
from jaxvbnet._topology.search import Search
from jaxvbnet._variational.fit import Settings
from jaxvbnet._variational.regression import Regression

_select = program(backward.select)
_search = program(search.search)

PRIOR = LinkPrior()
_SHORTLIST_COLUMNS = 100
_ROUGH_TOLERANCE = 0.1  # nats; enough for a selection that only offers the search a second start
_VISITS_A_LINK = 50


@dataclass(frozen=True)
class Answer:
    log_odds: Float[np.ndarray, " link"]
    fitted: Candidate
    path: Selection
    iterations: int
    converged: bool


def by_backward_selection(regression: Regression, settings: Settings, prior_odds: Float[np.ndarray, " link"]) -> Answer:
    """Algorithm 2. A link's log odds compare the best candidate that has it with the best that lacks it."""
    path = _select(regression, settings, _cold(prior_odds > -np.inf), prior_odds == np.inf)
    has = path.last_step[:, None] >= np.arange(len(path.bounds))
    with_link, without = (np.where(mask, path.bounds, -np.inf).max(axis=1) for mask in (has, ~has))
    return Answer(with_link - without, path.best, path, int(path.iterations.sum()), bool(path.converged.all()))


def by_search(regression: Regression, settings: Settings, prior_odds: Float[np.ndarray, " link"]) -> Answer:
    """Search from nothing, and from backward selection on the sources which that shortlists; fit the better end."""
    required, visits = prior_odds == np.inf, _VISITS_A_LINK * (len(prior_odds) + 1)
    found = _search(regression, PRIOR, prior_odds, _cold(required), visits)

    rough = dataclasses.replace(settings, tolerance=max(settings.tolerance, _ROUGH_TOLERANCE))
    path = _select(regression, rough, _shortlist(found, regression.cross.shape[-1]), required)
    if (path.best.structure.active != found.structure.active).any():
        other = _search(regression, PRIOR, prior_odds, path.best.structure, visits)
        found = other if other.score > found.score else found

    final = _select(regression, settings, found.structure, found.structure.active)
    iterations = int(path.iterations.sum() + final.iterations.sum())
    return Answer(
        np.asarray(found.log_odds), final.best, path, iterations, bool(found.converged and final.converged.all())
    )


def _cold(active: Bool[np.ndarray, " link"]) -> Structure:
    return Structure(active, np.zeros(len(active)), np.full(len(active), logit(0.6)))


def _shortlist(found: Search, lags: int) -> Structure:
    """The links that a search kept, and as many of the next best as a quick fit has room for."""
    kept = found.structure.active
    room = max(int(kept.sum()) + 1, _SHORTLIST_COLUMNS // lags)
    rank = np.argsort(np.argsort(-np.where(kept, np.inf, found.log_odds)))
    return dataclasses.replace(found.structure, active=(rank < room) & (found.log_odds > -np.inf))
