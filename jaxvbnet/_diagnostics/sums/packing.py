"""The equations of a block of nodes as arrays, in one of a few sizes."""

from collections.abc import Sequence

import numpy as np

from jaxvbnet._diagnostics.sums.equations import Equations
from jaxvbnet._model.residuals import Equation
from jaxvbnet._numerics.padding import doubled

_FEWEST_TERMS = 8


def packed(equations: Sequence[Equation], lags: Sequence[int]) -> Equations:
    """For blocks with so many `lags`. The padding reads a target's own column, with no response."""
    targets = np.array([equation.node for equation in equations], np.int32)
    most, shape = max(len(equation.columns) for equation in equations), equations[0].responses.shape[1:]
    columns = np.tile(targets, (doubled(_FEWEST_TERMS, most), 1))
    responses = np.zeros((*columns.shape, *shape))
    for place, equation in enumerate(equations):
        columns[: len(equation.columns), place] = equation.columns
        responses[: len(equation.columns), place] = equation.responses
    in_use = np.arange(shape[1]) < np.array(lags[: shape[0]])[:, None]
    return Equations(targets, columns, responses * in_use, np.int32(most))
