"""Nonlinear links: an even and a saturating function of each source."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from jaxtyping import Float, Float32
from scipy.special import ndtri

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.link_prior import ShapeFamily, link_prior
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._model.terms.base import Term, Values
from jaxvbnet._thresholds import THRESHOLDS

_NO_NEW_SHAPE = 1e-6  # of a curve's variance; a channel with two values has no curves
_TESTED_LAGS, _TESTED_ROWS, _ALL_PAIRS = 3, 20_000, 300
# The energies of the line, the even curve and the saturating one with their prior probability:
# slightly curved, or far from straight.
_MIXTURES = ((0.8, 0.1, 0.1), 0.45), ((0.2, 0.6, 0.2), 0.15)
_CURVED_SHAPES = 0, 1, 2, 5  # the quick ones
_CURVED_RANK = 12


class Curves(Term):
    name: ClassVar = "curves"
    option: ClassVar = "nonlinear"
    description: ClassVar = "nonlinear links"
    functions: ClassVar = 2

    # The mean and standard deviation of a curve's argument, then its weights on the four functions of `_raw`.
    coefficients: Float[np.ndarray, "curve 6 channel"]

    @classmethod
    def is_indicated(cls, residuals: Residuals) -> bool:
        """Whether the errors follow the square or the saturation of a channel: any in a small network, or a parent."""
        design, rows = residuals.design, slice(_TESTED_ROWS)
        scores = np.ascontiguousarray(residuals.scores[rows].T, np.float32)
        x = np.hstack([series[rows].T for series in design.dataset.experiments], dtype=np.float32)[:, rows]
        lags, line = range(1, min(_TESTED_LAGS, max(design.lags)) + 1), x - x.mean(axis=1, keepdims=True)

        def statistics(curve: Float32[np.ndarray, "channel row"]) -> Float[np.ndarray, " test"]:
            curve -= curve.mean(axis=1, keepdims=True)
            curve -= line * (np.vecdot(curve, line) / np.maximum(np.vecdot(line, line), 1e-12))[:, None]
            curve[np.vecdot(curve, curve) < _NO_NEW_SHAPE * curve.shape[1]] = 0  # the test would scale up its rounding
            if design.channels <= _ALL_PAIRS:
                return np.ravel([_score_test(scores[:, lag:], curve[:, :-lag]) for lag in lags])
            parents = ((equation.node, equation.columns % design.channels) for equation in residuals.equations)
            return np.concatenate([_score_test(scores[node, 1:], curve[sources, :-1]) for node, sources in parents])

        found = np.concatenate([statistics(np.minimum(x**2, 9)), statistics(np.tanh(1.5 * x))])
        by_chance = ndtri(THRESHOLDS.false_alarms / 2 / max(found.size, 1)) ** 2
        return bool(found.max(initial=0) > max(by_chance, THRESHOLDS.curve_gain * scores.shape[1]))

    @classmethod
    def fitted(cls, dataset: Dataset) -> Self:
        """Each curve is orthogonal to the straight line and to the curve before it, with unit variance."""
        x = dataset.stacked()
        mean, sd = x.mean(axis=0), x.std(axis=0)
        sd = np.where(sd**2 > _NO_NEW_SHAPE, sd, 1)
        raw = _raw((x - mean) / sd)
        gram = np.einsum("atc,btc->abc", raw, raw) / len(x)
        mixtures = np.eye(len(raw))[:, :, None].repeat(x.shape[1], axis=2)
        for number, curve in enumerate(mixtures):
            for earlier in mixtures[:number]:
                curve -= earlier * np.einsum("ac,abc,bc->c", earlier, gram, curve)
            variance = np.einsum("ac,abc,bc->c", curve, gram, curve)
            curve /= np.sqrt(np.where(variance > _NO_NEW_SHAPE, variance, np.inf))
        return cls(np.array([[mean, sd, *mixture] for mixture in mixtures[2:]]))

    def regressors(self, x: Values) -> list[Values]:
        return [
            np.einsum("ac,a...c->...c", coefficients[2:], _raw((x - coefficients[0]) / coefficients[1]))
            for coefficients in self.coefficients
        ]

    def link_prior(self, family: ShapeFamily) -> ShapeFamily:
        """The line and the two curves lie side by side. The linear shapes stay the first."""
        prior, (count, blocks, lags, _) = family.prior, family.prior.roots.shape
        terms, weights = 1 + self.functions, np.exp(prior.log_weights[0])
        evenly = np.linspace(0, count - 1, len(_CURVED_SHAPES)).astype(int)
        picked = np.array(_CURVED_SHAPES) if prior.plain else evenly
        rank = min(terms * lags, max(lags, _CURVED_RANK))
        roots = [np.pad(prior.roots, [(0, 0), (0, 0), *[(0, (terms - 1) * lags)] * 2])]
        shares = [weights * (1 - sum(share for _, share in _MIXTURES))]
        for energies, share in _MIXTURES:  # the columns take turns between the terms, so that the last matter least
            mixed = np.einsum("ab,ketp->keatpb", np.diag(np.sqrt(energies)), prior.roots[picked])
            roots.append(mixed.reshape(len(picked), blocks, terms * lags, -1) * (np.arange(terms * lags) < rank))
            shares.append(share * weights[picked] / weights[picked].sum())
        like = np.concatenate([np.arange(count), *[picked] * len(_MIXTURES)])
        is_curved = np.arange(len(like)) >= count
        joint = link_prior(np.concatenate(roots), np.concatenate(shares), prior.plain, rank)
        used = is_curved[:, None] | (np.arange(terms) == 0)
        return ShapeFamily(joint, family.logits[like], family.log_energies[like], family.exact[like] & ~is_curved, used)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"coefficients": self.coefficients}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(arrays["coefficients"])


def _raw(z: np.ndarray) -> np.ndarray:
    """Saved results depend on these."""
    return np.array([np.ones_like(z), z, z**2 / np.sqrt(1 + (z / 3) ** 2), np.tanh(1.5 * z)])


def _score_test(
    later: Float32[np.ndarray, "*node row"], earlier: Float32[np.ndarray, "channel row"]
) -> Float32[np.ndarray, "*node channel"]:
    """The square of each sum of products, over its own variance."""
    return (later @ earlier.T) ** 2 / (later**2 @ (earlier**2).T + 1e-6)
