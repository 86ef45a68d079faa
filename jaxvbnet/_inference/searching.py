"""The default method: for each target, searches from several starts, and a fit of the best end."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from jaxvbnet._inference.first_rows import first_usable, with_first_rows
from jaxvbnet._inference.pooling import first_odds, first_prior, learnt_odds, learnt_priors
from jaxvbnet._inference.problem import Answer, Problem, Target
from jaxvbnet._inference.program import Program
from jaxvbnet._inference.runtime import on_all_cores, progress_bar
from jaxvbnet._inference.selecting import select
from jaxvbnet._kernels.grid import grid
from jaxvbnet._topology import search
from jaxvbnet._topology.backward import Selection
from jaxvbnet._topology.evidence import Links
from jaxvbnet._topology.prior import Family, LinkPrior, kernel_family, mixed_family
from jaxvbnet._topology.search import Odds, Search
from jaxvbnet._variational.fitter import Structure
from jaxvbnet._variational.regression import Regression

_search = Program(search.search)

_SHORTLIST_COLUMNS = 100
_ROUGH_TOLERANCE = 0.1  # nats; enough for a selection that only offers the search a second start
_VISITS_A_LINK = 50
_STAND_IN = 0.1  # a link is challenged if another source alone would earn this share of its log odds
_BETTER = 0.1  # nats by which another end must beat the present one


@dataclass(frozen=True)
class _Climber:
    regression: Regression
    prior: LinkPrior
    odds: Odds

    def __call__(self, start: Links, without: int = -1) -> Search:
        allowed = np.arange(len(start.active)) != without
        odds = dataclasses.replace(self.odds, links=np.where(allowed, self.odds.links, -np.inf))
        start = dataclasses.replace(start, active=start.active & allowed)
        return _search(self.regression, self.prior, odds, start, _VISITS_A_LINK * (len(allowed) + 1))


@dataclass(frozen=True)
class _Draft:
    found: Search
    path: Selection
    starts: list[int]  # each experiment's first usable row


def by_search(problem: Problem) -> list[Answer]:
    """Search each target alone, and again with its first rows and with what the other targets teach."""
    targets, lags = problem.targets, tuple(problem.products.lags.tolist())
    if problem.kernel is None:
        family = mixed_family(lags)
    else:
        family = kernel_family(grid(problem.kernel, max(lags)), lags, problem.fitter.basis)

    with progress_bar(2 * len(targets), "search", problem.progress) as bar:
        drafts = on_all_cores(lambda target: _draft(problem, family, target), targets, bar)
        searches = [draft.found for draft in drafts]
        learnt = learnt_priors(targets, searches, family.prior), learnt_odds(targets, searches)
        rounds = list(zip(targets, drafts, *learnt, strict=True))
        return on_all_cores(lambda given: _answer(problem, family, *given), rounds, bar)


def _draft(problem: Problem, family: Family, target: Target) -> _Draft:
    regression, links = target.regression, len(target.allowed)
    climb = _Climber(regression, first_prior(target, family.prior), first_odds(target))
    found = climb(Links(target.required, np.zeros(links, int), np.zeros(links)))
    rough = dataclasses.replace(problem.fitter, tolerance=max(problem.fitter.tolerance, _ROUGH_TOLERANCE))
    shortlist = _as_structure(_shortlist(found, regression.cross.shape[-1]), family)
    path = select(regression, rough, shortlist, target.required)
    fitted = path.best
    if (fitted.structure.active != found.links.active).any():
        other = climb(_as_links(fitted.structure, family))
        found = other if other.score > found.score else found
    if (fitted.structure.active != found.links.active).any():
        fitted = select(regression, rough, _as_structure(found.links, family), found.links.active).best
    return _Draft(found, path, first_usable(regression, target.node, fitted, problem.products))


def _answer(problem: Problem, family: Family, target: Target, draft: _Draft, prior: LinkPrior, odds: Odds) -> Answer:
    regression = with_first_rows(target.regression, target.node, problem.products, draft.starts)
    climb = _Climber(regression, prior, odds)
    found, log_odds = _challenged(climb(draft.found.links), target, climb)
    final = select(regression, problem.fitter, _as_structure(found.links, family), found.links.active)
    iterations = int(draft.path.iterations.sum() + final.iterations.sum())
    return Answer(log_odds, final.best, draft.path, iterations, bool(found.converged and final.converged.all()))


def _challenged(found: Search, target: Target, climb: _Climber) -> tuple[Search, Float[np.ndarray, " link"]]:
    """Search again without each link that has a stand-in: several sources together may do its work.

    A better end takes over. A worse one limits how sure we can be of the links in which the two differ.
    """
    kept, log_odds = found.links.active, np.array(found.log_odds)
    doubted = np.flatnonzero(kept & ~target.required & (log_odds > 0) & (found.rival > _STAND_IN * log_odds))
    for link in doubted[np.argsort(log_odds[doubted])]:
        other = climb(found.links, without=link)
        if other.score > found.score + _BETTER:
            freed = climb(other.links)
            if freed.score > found.score + _BETTER:
                return _challenged(freed, target, climb)
        lead, there = max(float(found.score - other.score), 0), other.links.active
        log_odds = np.clip(log_odds, np.where(there & ~kept, -lead, -np.inf), np.where(kept & ~there, lead, np.inf))
    return found, log_odds


def _shortlist(found: Search, lags: int) -> Links:
    """The links that a search kept, and as many of the next best as a quick fit has room for."""
    kept = found.links.active
    room = max(int(kept.sum()) + 1, _SHORTLIST_COLUMNS // lags)
    rank = np.argsort(np.argsort(-np.where(kept, np.inf, found.log_odds)))
    return dataclasses.replace(found.links, active=(rank < room) & (found.log_odds > -np.inf))


def _as_structure(links: Links, family: Family) -> Structure:
    return Structure(links.active, family.log_energies[links.shape] - links.log_gain, family.logits[links.shape])


def _as_links(structure: Structure, family: Family) -> Links:
    distance = np.abs(expit(structure.logits)[:, None] - expit(family.logits)).sum(axis=2)
    shape = np.where(family.exact, distance, np.inf).argmin(axis=1)
    return Links(structure.active, shape, family.log_energies[shape] - structure.log_scale)
