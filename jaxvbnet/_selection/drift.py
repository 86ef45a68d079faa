"""Whether a drift is the network's own slow mode, or a hidden trend that its links imitate."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import legvander

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.gaps import Series
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import Fit

_DEGREE = 3


def rests_on_drift(first: NetworkFit, fit: Callable[[Dataset], Fit]) -> bool:
    """Whether a reported link loses its support once a polynomial is taken out of every channel.

    A delayed polynomial is again one, so a true link holds without them too.
    """
    dataset = first.design.dataset
    rest = dataset.less("polynomials", list(map(_without_polynomial, dataset.experiments)))
    again = fit(rest)(first.design.specification, False)
    return any(
        np.any(after.odds.at(before.odds.above(first.cutoff, first.varies), first.varies) <= 0)
        for before, after in zip(first.nodes, again.nodes, strict=True)
    )


def _without_polynomial(series: Series) -> Series:
    basis = np.linalg.qr(legvander(np.linspace(-1, 1, len(series)), _DEGREE)).Q
    return series - basis @ (basis.T @ series)
