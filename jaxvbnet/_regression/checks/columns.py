"""The data as the program for the residuals takes them, for one block of nodes at a time."""

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._diagnostics.sums.blocks import rows_of
from jaxvbnet._diagnostics.sums.residuals import Block, Targets
from jaxvbnet._model.design import Design
from jaxvbnet._numerics.padding import doubled, padded, padded_size

_FEWEST_COLUMNS = 4  # of the data for each node, with their padding


class PaddedColumns:
    """In a column, each experiment lies after its assumed past. All blocks of nodes share the rows."""

    def __init__(self, design: Design) -> None:
        self._design, self._rows = design, rows_of(design.samples)
        longest, samples = max(design.lags), np.array(design.samples)
        blocks = np.arange(len(samples)) * design.separate
        starts = np.zeros_like(samples) if design.separate else np.cumsum(samples + longest) - samples - longest
        size, ages, experiment = padded_size((starts + samples).max()), self._rows.ages, self._rows.experiment
        self._shape, self._firsts = (blocks[-1] + 1, longest + size), list(zip(blocks, starts + longest, strict=True))
        self._places = (blocks * size + starts).astype(np.int32)[experiment] + ages
        self._full_past = (ages >= np.array(design.lags)[experiment])[None].astype(float)

    def block_of(self, targets: Targets) -> Block:
        """With only the columns that these targets need."""
        design, equations = self._design, targets.equations
        nodes = np.asarray(equations.targets)
        used, places = np.unique(np.vstack([nodes, equations.columns]), return_inverse=True)
        places = places.reshape(-1, len(nodes)).astype(np.int32)
        series = self._series(used, min(doubled(_FEWEST_COLUMNS * len(nodes), len(used)), design.columns))
        local = targets._replace(equations=equations._replace(targets=places[0], columns=places[1:]))
        if design.weights:
            weights = padded(np.hstack([rows[:, nodes].T for rows in design.weights.rows]), len(self._places), 1)
        else:  # then there are no gaps either
            weights = self._full_past
        return Block(series, self._places, local, weights, self._rows)

    def _series(self, columns: Int[np.ndarray, " used"], width: int) -> Float[np.ndarray, "column block padded"]:
        design, series = self._design, np.zeros((width, *self._shape))
        for values, lags, (block, first) in zip(design.experiments, design.lags, self._firsts, strict=True):
            series[: len(columns), block, first : first + len(values)] = taken = values.T[columns]
            if design.weights:
                before = design.dataset.gaps.before(taken.T, lags, columns % design.channels)
                series[: len(columns), block, first - lags : first] = before.T
        return series
