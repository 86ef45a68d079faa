"""Where the responses act: the levels that the channels had in each experiment, and the time between samples."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._recordings.curves import Curves, with_terms


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Saved results hold these fields by name."""

    centre: Float[np.ndarray, " channel"]
    scale: Float[np.ndarray, " channel"]  # zero for a constant channel
    curves: Curves
    levels: Float[np.ndarray, "experiment column"]  # the means, in standard units
    offsets: Float[np.ndarray, "experiment node"]  # the prediction when all columns are at their levels, likewise
    rows: Int[np.ndarray, "experiment node"]  # from which each offset is known
    error_sd: Float[np.ndarray, " node"]  # of the prediction errors, in the user's units, with outliers and all
    steps: Float[np.ndarray, " experiment"]  # NaN if unknown
    dated: bool

    def columns(self, values: Float[np.ndarray, "*sample channel"]) -> Float[np.ndarray, "*sample column"]:
        """Each channel and its curves, around the centre, in the user's units."""
        units = np.where(self.scale > 0, self.scale, 1)
        if not len(self.curves):
            return values - self.centre
        return with_terms((values - self.centre) / units, self.curves) * np.tile(units, 1 + len(self.curves))

    def shares(self, experiment: int | None) -> Float[np.ndarray, "experiment node"]:
        """How much each experiment's offset counts. One too short to have an offset takes that of all."""
        rows = self.rows + 1e-9
        chosen = (np.arange(len(rows)) == experiment)[:, None] * self.rows
        weights = np.where(chosen.any(axis=0), chosen, rows)
        return weights / weights.sum(axis=0)
