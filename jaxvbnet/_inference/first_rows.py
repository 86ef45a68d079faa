"""Give a target back the first samples of each experiment, as far as its responses can do without a full past."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import chdtri

from jaxvbnet._recordings.products import Products
from jaxvbnet._variational.fitter import Candidate
from jaxvbnet._variational.regression import Regression

_NEGLIGIBLE = 0.1  # of the noise variance
_FALSE_ALARM = 1e-4


def memory(regression: Regression, fitted: Candidate, products: Products) -> int:
    """The fewest lags that leave out only a negligible part of the fitted prediction."""
    kept = np.asarray(fitted.structure.active)
    channels, lags = regression.channels[kept], len(products.basis)
    beyond = np.arange(lags) >= np.arange(1, lags + 1)[:, None]
    tails = _in_basis(fitted.responses[kept].swapaxes(0, 1)[:, None] * beyond[:, None], products)
    tails = tails.reshape(len(tails), lags, -1)
    gram = products.gram[:, channels][:, :, :, channels].reshape(len(tails), tails.shape[2], tails.shape[2])
    variance = np.sum((tails @ gram) * tails, axis=(0, 2)) / products.rows
    return 1 + int(np.max(np.flatnonzero(variance > _NEGLIGIBLE * fitted.noise_variance) + 1, initial=0))


def first_usable(regression: Regression, node: int, fitted: Candidate, products: Products) -> list[int]:
    """For each experiment, the first row from which the past is long enough and the errors are no larger than later.

    An experiment that starts far from rest has errors at first that no source explains.
    """
    shortest, responses = memory(regression, fitted, products), _in_basis(fitted.responses, products)
    responses = responses * fitted.structure.active[:, None, None]
    starts = []
    for opening in products.openings:
        predicted = np.tensordot(opening.past[:, regression.channels], responses[:, opening.block])
        squares = (opening.present[:, node] - predicted) ** 2 / ((1 + _NEGLIGIBLE) * fitted.noise_variance)
        too_large = np.cumsum(squares[::-1]) > chdtri(np.arange(len(squares)) + 1, _FALSE_ALARM)
        starts.append(max(shortest, len(squares) - int(np.argmax(np.append(too_large, True)))))
    return starts


def with_first_rows(regression: Regression, node: int, products: Products, starts: list[int]) -> Regression:
    """Add each experiment's rows from its start on. The part of their past that is missing is taken at its mean."""
    usable = [
        (opening, start) for opening, start in zip(products.openings, starts, strict=True) if start < len(opening.past)
    ]
    if not usable:
        return regression
    gram, cross = products.gram.copy(), np.array(regression.cross)
    energy, rows = regression.energy, regression.rows
    for opening, start in usable:
        past, present = (_recentred(part[start:], opening.later_rows) for part in (opening.past, opening.present))
        flat, y = past.reshape(len(past), -1), present[:, node]
        gram[opening.block] += (flat.T @ flat).reshape(gram.shape[1:])
        cross[:, opening.block] += np.tensordot(y, past[:, regression.channels], 1)
        energy, rows = energy + y @ y, rows + len(y)
    return dataclasses.replace(regression, gram=jax.device_put(gram), cross=cross, energy=energy, rows=rows)


def _in_basis(responses: Float[np.ndarray, "... lag"], products: Products) -> Float[np.ndarray, "... lag"]:
    return responses @ np.linalg.inv(products.basis).T


def _recentred(added: Float[np.ndarray, "row ..."], others: int) -> Float[np.ndarray, "row ..."]:
    """Rows centred on the mean of the others, shifted so that the products are those around the mean of all."""
    return added - (1 - np.sqrt(others / (others + len(added)))) * added.mean(axis=0)
