"""Give a target back the first samples of each experiment, as far as its responses can do without a full past."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float

from jaxvbnet._recordings.products import Products
from jaxvbnet._variational.fitter import Candidate
from jaxvbnet._variational.regression import Regression

_NEGLIGIBLE = 0.1  # of the noise variance


def memory(regression: Regression, fitted: Candidate, products: Products) -> int:
    """The fewest lags that leave out only a negligible part of the fitted prediction."""
    kept = np.asarray(fitted.structure.active)
    channels, lags = regression.channels[kept], len(products.basis)
    beyond = np.arange(lags) >= np.arange(1, lags + 1)[:, None]
    tails = (fitted.responses[kept].swapaxes(0, 1)[:, None] * beyond[:, None]) @ np.linalg.inv(products.basis).T
    tails = tails.reshape(len(tails), lags, -1)
    gram = products.gram[:, channels][:, :, :, channels].reshape(len(tails), tails.shape[2], tails.shape[2])
    variance = np.sum((tails @ gram) * tails, axis=(0, 2)) / products.rows
    return 1 + int(np.max(np.flatnonzero(variance > _NEGLIGIBLE * fitted.noise_variance) + 1, initial=0))


def with_first_rows(regression: Regression, node: int, products: Products, memory: int) -> Regression:
    """Add the rows that have at least `memory` samples before them. The rest of their past is taken at its mean."""
    openings = [opening for opening in products.openings if len(opening.past) > memory]
    if not openings:
        return regression
    gram, cross = products.gram.copy(), np.array(regression.cross)
    energy, rows = regression.energy, regression.rows
    for opening in openings:
        past, present = (_recentred(part[memory:], opening.later_rows) for part in (opening.past, opening.present))
        flat, y = past.reshape(len(past), -1), present[:, node]
        gram[opening.block] += (flat.T @ flat).reshape(gram.shape[1:])
        cross[:, opening.block] += np.tensordot(y, past[:, regression.channels], 1)
        energy, rows = energy + y @ y, rows + len(y)
    return dataclasses.replace(regression, gram=jax.device_put(gram), cross=cross, energy=energy, rows=rows)


def _recentred(added: Float[np.ndarray, "row ..."], others: int) -> Float[np.ndarray, "row ..."]:
    """Rows centred on the mean of the others, shifted so that the products are those around the mean of all."""
    return added - (1 - np.sqrt(others / (others + len(added)))) * added.mean(axis=0)
