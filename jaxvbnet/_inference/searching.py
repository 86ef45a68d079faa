"""The default method for one target: searches from several starts, and a fit of the best end."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit

from jaxvbnet._inference.problem import Answer, Problem, Target
from jaxvbnet._inference.program import Program
from jaxvbnet._inference.runtime import in_parallel
from jaxvbnet._inference.selecting import select
from jaxvbnet._kernels.grid import grid
from jaxvbnet._topology import search
from jaxvbnet._topology.evidence import Links
from jaxvbnet._topology.prior import Family, kernel_family, mixed_family
from jaxvbnet._topology.search import Search
from jaxvbnet._variational.fitter import Fitter, Structure

_search = Program(search.search)

_SHORTLIST_COLUMNS = 100
_ROUGH_TOLERANCE = 0.1  # nats; enough for a selection that only offers the search a second start
_VISITS_A_LINK = 50
_STAND_IN = 0.1  # a link is challenged if another source alone would earn this share of its log odds
_BETTER = 0.1  # nats by which another end must beat the present one

Climb: TypeAlias = Callable[[Links, Bool[np.ndarray, " link"]], Search]


def by_search(problem: Problem) -> list[Answer]:
    lags, fitter = tuple(problem.targets[0].regression.lags.tolist()), problem.fitter
    if problem.kernel is None:
        family = mixed_family(lags)
    else:
        family = kernel_family(grid(problem.kernel, max(lags)), lags, fitter.basis)
    return in_parallel(lambda target: _answer(target, fitter, family), problem.targets, problem.progress)


def _answer(target: Target, settings: Fitter, family: Family) -> Answer:
    regression, links, prior = target.regression, len(target.allowed), family.prior

    def climb(start: Links, allowed: Bool[np.ndarray, " link"]) -> Search:
        odds = np.where(allowed, target.log_prior_odds, -np.inf)
        start = dataclasses.replace(start, active=start.active & allowed)
        return _search(regression, prior, odds, target.from_node, start, _VISITS_A_LINK * (links + 1))

    found = climb(Links(target.required, np.zeros(links, int), np.zeros(links)), target.allowed)
    rough = dataclasses.replace(settings, tolerance=max(settings.tolerance, _ROUGH_TOLERANCE))
    path = select(
        regression, rough, _as_structure(_shortlist(found, regression.cross.shape[-1]), family), target.required
    )
    if (path.best.structure.active != found.links.active).any():
        other = climb(_as_links(path.best.structure, family), target.allowed)
        found = other if other.score > found.score else found
    found, log_odds = _challenged(found, target, climb)

    final = select(regression, settings, _as_structure(found.links, family), found.links.active)
    iterations = int(path.iterations.sum() + final.iterations.sum())
    return Answer(log_odds, final.best, path, iterations, bool(found.converged and final.converged.all()))


def _challenged(found: Search, target: Target, climb: Climb) -> tuple[Search, Float[np.ndarray, " link"]]:
    """Search again without each link that has a stand-in: several sources together may do its work.

    A better end takes over. A worse one limits how sure we can be of the links in which the two differ.
    """
    kept, log_odds = found.links.active, np.array(found.log_odds)
    doubted = np.flatnonzero(kept & ~target.required & (log_odds > 0) & (found.rival > _STAND_IN * log_odds))
    for link in doubted[np.argsort(log_odds[doubted])]:
        other = climb(found.links, target.allowed & (np.arange(len(kept)) != link))
        if other.score > found.score + _BETTER:
            freed = climb(other.links, target.allowed)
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
