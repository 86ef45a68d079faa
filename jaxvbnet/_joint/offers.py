"""The quadratic model of the likelihood in further links, with the fitted parameters free to adapt."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._joint.likelihood.expansion import Expansion
from jaxvbnet._numerics.roots import inverse_root


class Offers(NamedTuple):
    gradient: Float[np.ndarray, "candidate lag"]
    information: Float[np.ndarray, "candidate lag lag"]
    coupling: Float[np.ndarray, "candidate lag parameter"]  # how far each fitted parameter gives way
    covariance_root: Float[np.ndarray, "parameter parameter"]  # of the fitted parameters


def offers_of(expansion: Expansion, candidates: int, parameters: Int[np.ndarray, " expanded"], count: int) -> Offers:
    """The expansion's `parameters` are some of `count`. Only those that the likelihood depends on are worked out."""
    slopes, precision, gradient, information, coupling = expansion
    used = np.flatnonzero(precision.diagonal() > 1)
    places, size = parameters[used], (candidates, gradient.shape[1], -1)
    root = inverse_root(precision[np.ix_(used, used)])
    shared = coupling[:candidates].take(used, axis=2).reshape(-1, len(used)) @ root
    left_over = shared @ (slopes[used] @ root)  # a fit stops a little short of the optimum
    yielding, whole = np.zeros((len(shared), count)), np.eye(count)
    yielding[:, places], whole[np.ix_(places, places)] = shared @ root.T, root
    return Offers(
        gradient[:candidates] - left_over.reshape(size[:2]),
        information[:candidates] - shared.reshape(size) @ shared.reshape(size).mT,
        yielding.reshape(size),
        whole,
    )
