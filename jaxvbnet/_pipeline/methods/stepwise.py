"""One target's searches: from several starts, and again without each link that has a substitute."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from jaxvbnet._core.fitter import Fitter, Structure
from jaxvbnet._core.selection import search
from jaxvbnet._core.selection.elimination import Links
from jaxvbnet._core.selection.search import Odds, SearchResult
from jaxvbnet._model.link_prior import LinkPrior, ShapeFamily
from jaxvbnet._pipeline.stages.accumulate import NodeRegression
from jaxvbnet._pipeline.stages.select import select
from jaxvbnet._runtime.program import Program

_search = Program(search.search)

_SECOND_START_COLUMNS = 100
_ROUGH_TOLERANCE = 0.1  # nats; enough for a selection that only offers the search a second start
_VISITS_A_LINK = 50
_SUBSTITUTE = 0.1  # a link is challenged if another source alone would earn this share of its log odds
_CHALLENGE_BUDGET = 30  # challenges × links; where a node has many, only the weakest are challenged
_BETTER = 0.1  # nats by which another end must beat the present one


@dataclass(frozen=True)
class StepwiseSearch:
    target: NodeRegression
    prior: LinkPrior
    odds: Odds
    approximate: bool = False

    def __call__(self, start: Links, without: int | None = None) -> SearchResult:
        odds, links = self.odds, len(start.active)
        if without is not None:
            allowed = np.arange(links) != without
            odds = odds._replace(links=np.where(allowed, odds.links, -np.inf))
            start = start._replace(active=start.active & allowed)
        return _search(self.target.regression, self.prior, odds, start, _VISITS_A_LINK * (links + 1), self.approximate)

    def further_parent(self, found: SearchResult) -> float:
        parents = np.count_nonzero(found.links.active & self.target.from_node & ~self.target.required)
        return float(self.odds.further_parent[parents])

    def responses(self, links: Links) -> tuple[Float[np.ndarray, "column block lag"], float]:
        """Their posterior mean at the links' shapes and gains, and the variance of the noise."""
        own, kept, basis = self.target.regression, np.flatnonzero(links.active), self.target.statistics.basis
        count, blocks, width = own.cross.shape
        roots = np.swapaxes(
            np.exp(links.log_gain[kept] / 2)[:, None, None, None] * self.prior.roots[links.shape[kept]], 0, 1
        )

        def from_the_left(matrix: np.ndarray) -> np.ndarray:
            columns = matrix.shape[-1]
            return (roots.mT @ matrix.reshape(blocks, len(kept), width, columns)).reshape(
                blocks, len(kept) * width, columns
            )

        gram = np.take(np.take(own.gram, kept, axis=1), kept, axis=3).reshape(blocks, *[len(kept) * width] * 2)
        cross = from_the_left(np.swapaxes(own.cross[kept], 0, 1)[..., None])
        mean = np.linalg.solve(from_the_left(from_the_left(gram).mT) + np.eye(gram.shape[1]), cross)
        joint = np.zeros((blocks, count, width))
        joint[:, kept] = (roots @ mean.reshape(blocks, len(kept), width, 1))[..., 0]
        residual = max(float(own.sum_of_squares - np.sum(mean * cross)), 0)
        responses = joint.reshape(blocks, -1, len(basis)).swapaxes(0, 1) @ basis.T
        return responses, (2 * self.target.noise_prior.rate + residual) / self.target.statistics.rows


def from_second_start(
    found: SearchResult, stepwise: StepwiseSearch, fitter: Fitter, family: ShapeFamily
) -> tuple[SearchResult, int]:
    """Search again from what backward selection makes of the best sources. The better end, and the iterations."""
    target = stepwise.target
    rough = dataclasses.replace(fitter, tolerance=max(fitter.tolerance, _ROUGH_TOLERANCE))
    start = as_structure(_with_next_best(found, len(target.statistics.basis)), family)
    path = select(target.regression, rough, start, target.required, False)
    if (path.best.structure.active != found.links.active).any():
        other = stepwise(_as_links(path.best.structure, family))
        found = other if other.score > found.score else found
    return found, int(path.iterations.sum())


def challenged(found: SearchResult, stepwise: StepwiseSearch) -> tuple[SearchResult, Float[np.ndarray, " link"]]:
    """Search again without each link that has a substitute: several sources together may do its work.

    A better end takes over. A worse one limits how sure we can be of the links in which the two differ.
    """
    kept, log_odds = found.links.active, np.array(found.log_odds)
    contested = np.flatnonzero(
        kept & ~stepwise.target.required & (log_odds > 0) & (found.rival > _SUBSTITUTE * log_odds)
    )
    for link in contested[np.argsort(log_odds[contested])][: _CHALLENGE_BUDGET // (1 + kept.sum()) + 1]:
        other = stepwise(found.links, without=link)
        if other.score > found.score + _BETTER:
            freed = stepwise(other.links)
            if freed.score > found.score + _BETTER:
                return challenged(freed, stepwise)
        lead, there = max(float(found.score - other.score), 0), other.links.active
        log_odds = np.clip(log_odds, np.where(there & ~kept, -lead, -np.inf), np.where(kept & ~there, lead, np.inf))
    return found, log_odds


def as_structure(links: Links, family: ShapeFamily) -> Structure:
    """With a link for each term."""
    active, terms = family.terms[links.shape] & np.asarray(links.active)[:, None], family.terms.shape[1]
    log_scale, logits = family.log_energies[links.shape] - links.log_gain, family.logits[links.shape]
    return Structure(active.ravel(), np.repeat(log_scale, terms), np.repeat(logits, terms, axis=0))


def _as_links(structure: Structure, family: ShapeFamily) -> Links:
    distance = np.abs(expit(structure.logits)[:, None] - expit(family.logits)).sum(axis=2)
    shape = np.where(family.exact, distance, np.inf).argmin(axis=1)
    return Links(structure.active, shape, family.log_energies[shape] - structure.log_scale)


def _with_next_best(found: SearchResult, lags: int) -> Links:
    """The links that a search kept, and as many of the next best as a quick fit has room for."""
    kept = found.links.active
    room = max(int(kept.sum()) + 1, _SECOND_START_COLUMNS // lags)
    rank = np.argsort(np.argsort(-np.where(kept, np.inf, found.log_odds)))
    return found.links._replace(active=(rank < room) & (found.log_odds > -np.inf))
