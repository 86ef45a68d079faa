"""The searches of a stack of targets: from several starts, and again without each link that has a substitute.

Every array here has a leading axis of nodes. A search runs only for those that are `wanted`.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import expit

from jaxvbnet._model.link_prior import LinkPrior, ShapeFamily, reweighted
from jaxvbnet._regression.methods.empirical_prior import SearchPrior
from jaxvbnet._regression.node_fit import select
from jaxvbnet._regression.search import search as core
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.responses import Basis
from jaxvbnet._regression.search.search import Odds, SearchResult
from jaxvbnet._regression.statistics.stack import Stack, where
from jaxvbnet._runtime.stacked import Stacked
from jaxvbnet._variational.fitter import Structure
from jaxvbnet._variational.regression import Regression

Nodes = Bool[np.ndarray, " node"]
ByLink = Bool[np.ndarray, "node link"]

_SECOND_START_COLUMNS = 100
_ROUGH_TOLERANCE = 0.1  # nats; enough for a selection that only offers the search a second start
_VISITS_A_LINK = 50
_SUBSTITUTE = 0.1  # a link is challenged if another source alone would earn this share of its log odds
_CHALLENGE_BUDGET = 30  # challenges × links; where a node has many, only the weakest are challenged
_BETTER = 0.1  # nats by which another end must beat the present one


def search(
    prior: LinkPrior,
    basis: Basis,
    approximate: Array,
    challenge: Array,
    regression: Regression,
    weights: Array,
    odds: Odds,
    start: Links,
) -> SearchResult:
    links, prior = len(odds.links), reweighted(prior, weights)
    visits = _VISITS_A_LINK * (links + 1)
    return core.search(regression.by_link(links), prior, odds, start, basis, visits, approximate, challenge)


_search = Stacked(search, shared=(0, 1, 2, 3))


@dataclass(frozen=True)
class StepwiseSearch:
    stack: Stack
    prior: SearchPrior
    approximate: bool = False

    @property
    def odds(self) -> Odds:
        return Odds(self.stack.log_prior_odds, self.stack.from_node, self.prior.further_parent)

    def __call__(self, start: Links, wanted: Nodes | None = None, without: ByLink | None = None) -> SearchResult:
        stack, odds = self.stack, self.odds
        if without is not None:
            odds = odds._replace(links=np.where(without, -np.inf, odds.links))
            start = start._replace(active=start.active & ~without)
        slots = stack.slots if wanted is None else stack.slots.only(wanted)
        shared = (
            stack.cache.family.prior,
            _with_inverse(stack.cache.basis.tobytes()),
            self.approximate,
            without is not None,
        )
        return _search.over(slots, *shared, stack.regression, self.prior.log_weights, odds, start)

    def further_parent(self, links: Links) -> Float[np.ndarray, " node"]:
        parents = np.sum(links.active & self.stack.from_node & ~self.stack.required, axis=1)
        return self.prior.further_parent[np.arange(len(parents)), parents]


def from_second_start(
    found: SearchResult, stepwise: StepwiseSearch, wanted: Nodes
) -> tuple[SearchResult, Int[np.ndarray, " node"]]:
    """Search again from what backward selection makes of the best sources. The better end, and the iterations."""
    stack, family, fitter = stepwise.stack, stepwise.stack.cache.family, stepwise.stack.cache.settings.fitter
    rough = dataclasses.replace(fitter, tolerance=max(fitter.tolerance, _ROUGH_TOLERANCE))
    start = as_structure(_with_next_best(found, len(stack.cache.basis)), family)
    path = select.over(stack.slots.only(wanted), stack.regression, rough, start, stack.required, False)
    if (differs := wanted & (path.best.structure.active != found.links.active).any(axis=1)).any():
        other = stepwise(_as_links(path.best.structure, family), differs)
        found = where(differs & (other.score > found.score), other, found)
    return found, wanted * path.iterations.sum(axis=1)


def challenged(found: SearchResult, stepwise: StepwiseSearch) -> tuple[SearchResult, Float[np.ndarray, "node link"]]:
    """Search again without each link that has a substitute: several sources together may do its work.

    A better end takes over. A worse one limits how sure we can be of the links in which the two differ.
    """
    required = stepwise.stack.required
    log_odds, waiting = found.log_odds, _contested(found, required)
    while waiting.any():
        wanted = np.asarray(waiting.any(axis=1))
        weakest = waiting & (_ranks(np.where(waiting, found.log_odds, np.inf)) == 0)
        other, kept = stepwise(found.links, wanted, without=weakest), found.links.active
        with np.errstate(invalid="ignore"):  # where nothing was wanted
            lead = np.where(wanted, np.maximum(found.score - other.score, 0), np.inf)[:, None]
        there, waiting = other.links.active, waiting & ~weakest
        log_odds = np.clip(log_odds, np.where(there & ~kept, -lead, -np.inf), np.where(kept & ~there, lead, np.inf))
        if (better := wanted & (other.score > found.score + _BETTER)).any():
            freed = stepwise(other.links, better)
            anew = freed, freed.log_odds, _contested(freed, required)
            better &= freed.score > found.score + _BETTER
            found, log_odds, waiting = where(better, anew, (found, log_odds, waiting))
    return found, log_odds


def as_structure(links: Links, family: ShapeFamily) -> Structure:
    """With a link for each term."""
    active, terms = family.terms[links.shape] & links.active[..., None], family.terms.shape[1]
    log_scale, logits = family.log_energies[links.shape] - links.log_gain, family.logits[links.shape]
    return Structure(active.reshape(len(active), -1), log_scale.repeat(terms, axis=1), logits.repeat(terms, axis=1))


def _as_links(structure: Structure, family: ShapeFamily) -> Links:
    distance = np.abs(expit(structure.logits)[..., None, :] - expit(family.logits)).sum(axis=-1)
    shape = np.where(family.exact, distance, np.inf).argmin(axis=-1)
    return Links(structure.active, shape, family.log_energies[shape] - structure.log_scale)


def _contested(found: SearchResult, required: ByLink) -> ByLink:
    kept, log_odds = found.links.active, found.log_odds
    contested = kept & ~required & (log_odds > 0) & (found.rival > _SUBSTITUTE * log_odds)
    most = _CHALLENGE_BUDGET // (1 + kept.sum(axis=1, keepdims=True)) + 1
    return contested & (_ranks(np.where(contested, log_odds, np.inf)) < most)


def _with_next_best(found: SearchResult, lags: int) -> Links:
    """The links that a search kept, and as many of the next best as a quick fit has room for."""
    kept = found.links.active
    room = np.maximum(kept.sum(axis=1, keepdims=True) + 1, _SECOND_START_COLUMNS // lags)
    best = _ranks(-np.where(kept, np.inf, found.log_odds)) < room
    return found.links._replace(active=best & (found.log_odds > -np.inf))


def _ranks(values: Float[np.ndarray, "node link"]) -> Int[np.ndarray, "node link"]:
    return values.argsort(kind="stable").argsort()


@lru_cache(maxsize=8)
def _with_inverse(basis: bytes) -> Basis:
    entries = np.frombuffer(basis)
    matrix = entries.reshape(math.isqrt(len(entries)), -1)
    return Basis(matrix, np.linalg.inv(matrix))
