"""The curved terms of nonlinear links: an even one and a saturating one."""

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.gaps import Series

TERMS = 3
_NO_NEW_SHAPE = 1e-6  # of a curve's variance; a channel with two values has no curves

# A curve's mean and spread of its argument, then its weights on the four of `_raw`. Saved results depend on these.
Curves = Float[np.ndarray, "curve 6 channel"]


def fitted_curves(x: Series) -> Curves:
    """Each is orthogonal to the straight line and to the curve before it, with unit variance."""
    mean, spread = x.mean(axis=0), x.std(axis=0)
    spread = np.where(spread**2 > _NO_NEW_SHAPE, spread, 1)
    raw = _raw((x - mean) / spread)
    gram = np.einsum("atc,btc->abc", raw, raw) / len(x)
    mixtures = np.eye(len(raw))[:, :, None].repeat(x.shape[1], axis=2)
    for number, own in enumerate(mixtures):
        for earlier in mixtures[:number]:
            own -= earlier * np.einsum("ac,abc,bc->c", earlier, gram, own)
        variance = np.einsum("ac,abc,bc->c", own, gram, own)
        own /= np.sqrt(np.where(variance > _NO_NEW_SHAPE, variance, np.inf))
    return np.array([[mean, spread, *own] for own in mixtures[2:]])


def with_terms(x: Float[np.ndarray, "*sample channel"], curves: Curves) -> Float[np.ndarray, "*sample column"]:
    """Column `term · channels + channel` holds a term of a channel. The first term is `x` itself."""
    terms = [np.einsum("ac,a...c->...c", curve[2:], _raw((x - curve[0]) / curve[1])) for curve in curves]
    return np.concatenate([x, *terms], axis=-1) if terms else x


def _raw(z: np.ndarray) -> np.ndarray:
    return np.array([np.ones_like(z), z, z**2 / np.sqrt(1 + (z / 3) ** 2), np.tanh(1.5 * z)])
