"""The joint model's prior on a response: one of a few Gaussian shapes over the lags from 0."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

RANK = 4  # the parameters of one response
_SIZES = {0.4: 0.8, 0.1: 0.2}  # the typical norm of a response between standardised channels, with its probability
_FEWEST_LAGS = 8  # on which the shapes are built, before they are cut

Covariance = Float[np.ndarray, "lag lag"]


class OfOneRank(NamedTuple):
    members: Int[np.ndarray, " shape"]
    roots: Float[np.ndarray, "rank shape lag"]
    squares: Float[np.ndarray, "rank rank shape lag*lag"]  # the outer products of the roots' columns


@dataclass(frozen=True, eq=False)
class Shapes:
    roots: Float[np.ndarray, "shape lag rank"]
    weights: Float[np.ndarray, " shape"]  # prior probabilities, within each of the two kinds
    own: Bool[np.ndarray, " shape"]  # for a state's own past, and not for a link
    immediate: Bool[np.ndarray, " shape"]  # acts within one sample
    broad: int  # a link's shape that can imitate any of the first lags
    broad_lagged: int  # likewise from lag 1
    first_order: int  # an own past of one lag
    broad_own: int

    def delayed(self, lag: int) -> int:
        """The shape that has this lag alone."""
        return int(np.argmax((self.roots.any(axis=2) == (np.arange(self.lags) == lag)).all(axis=1)))

    @property
    def lags(self) -> int:
        """With lag 0."""
        return self.roots.shape[1]

    @cached_property
    def by_rank(self) -> list[OfOneRank]:
        """Most shapes have one parameter, and cost little if they are worked on apart."""
        ranks, groups = self.roots.any(axis=1).sum(axis=1), []
        for rank in np.unique(ranks):
            roots = self.roots[ranks == rank, :, :rank].transpose(2, 0, 1).copy()
            squares = np.einsum("rsk,qsl->rqskl", roots, roots).reshape(rank, rank, -1, self.lags**2)
            groups.append(OfOneRank(np.flatnonzero(ranks == rank), roots, squares))
        return groups


@cache
def shapes(last_lag: int) -> Shapes:
    lag = np.arange(max(last_lag, _FEWEST_LAGS) + 1)

    def independent(first: int, count: int, decay: float = 1.0) -> Covariance:
        return np.diag(np.where((lag >= first) & (lag < first + count), decay ** np.maximum(lag - first, 0), 0))

    def decaying(first: int, beta: float) -> Covariance:
        """The TC kernel."""
        return beta ** np.maximum.outer(lag - first, lag - first) * (np.minimum.outer(lag, lag) >= first)

    def paired(correlation: float, ratio: float) -> Covariance:
        """Lags 0 and 1 alone."""
        return np.pad([[1, correlation * ratio], [correlation * ratio, ratio**2]], (0, len(lag) - 2))

    delays = [0.15, 0.2, 0.1, 0.06, *[0.05 / (len(lag) - 4)] * (len(lag) - 4)]
    links = [
        (independent(0, 4, 0.8), 0.04),
        (independent(1, 4, 0.7), 0.03),
        (paired(0.9, 1.0), 0.1),  # a link in continuous time, seen by sampling
        (paired(-0.95, 0.6), 0.04),  # a plain gain between two slow signals
        (independent(0, 2), 0.03),
        *((independent(delay, 1), weight) for delay, weight in enumerate(delays)),
        *((decaying(delay, 0.5), weight) for delay, weight in enumerate([0.06, 0.1, 0.05, 0.04])),
        *((decaying(delay, 0.5), 0.003) for delay in lag[4:-2:2]),
        (decaying(1, 0.8), 0.02),
    ]
    pasts = [
        (0.5 * independent(1, 1), 0.5),
        (independent(1, 4, 0.5), 0.2),
        (independent(1, 2, 0.4), 0.2),
        (0.5 * decaying(1, 0.6), 0.1),
    ]
    cut = [(covariance[: last_lag + 1, : last_lag + 1], weight) for covariance, weight in links]
    listed = [
        (size**2 * covariance / np.trace(covariance), share * weight)
        for size, share in _SIZES.items()
        for covariance, weight in cut
        if covariance.any()
    ]
    pasts = [(covariance[: last_lag + 1, : last_lag + 1], weight) for covariance, weight in pasts]
    covariances, weights = map(np.array, zip(*listed, *pasts, strict=True))
    for_own_past = np.arange(len(weights)) >= len(listed)
    weights /= np.where(for_own_past, weights[for_own_past].sum(), weights[~for_own_past].sum())
    variances, axes = np.linalg.eigh(covariances)
    roots = (axes * np.sqrt(np.where(variances > 1e-12, variances, 0))[:, None])[..., ::-1]
    roots = np.pad(roots, [(0, 0), (0, 0), (0, RANK)])[..., :RANK]
    roots *= np.diagonal(covariances, axis1=1, axis2=2)[..., None] > 0
    return Shapes(roots, weights, for_own_past, covariances[:, 0, 0] > 0, 0, 1, len(listed), len(listed) + 1)
