"""Where the responses act: the levels that the channels had in each experiment, and the time between samples."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._model.terms.base import Term, columns_a_channel, with_terms


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    centre: Float[np.ndarray, " channel"]
    scale: Float[np.ndarray, " channel"]  # zero for a constant channel
    terms: tuple[Term, ...]
    levels: Float[np.ndarray, "experiment column"]  # the means, in standard units
    offsets: Float[np.ndarray, "experiment node"]  # the prediction when all columns are at their levels, likewise
    rows: Int[np.ndarray, "experiment node"]  # from which each offset is known
    sd_over_scale: Float[
        np.ndarray, " node"
    ]  # the noise's standard deviation over its scale; above one for Student's t
    steps: Float[np.ndarray, " experiment"]  # NaN if unknown
    dated: bool

    @property
    def units(self) -> Float[np.ndarray, " channel"]:
        return np.where(self.scale > 0, self.scale, 1)

    def columns(self, values: Float[np.ndarray, "*sample channel"]) -> Float[np.ndarray, "*sample column"]:
        """Each channel and the terms' functions of it, around the centre, in the user's units."""
        if not self.terms:
            return values - self.centre
        return with_terms((values - self.centre) / self.units, self.terms) * np.tile(
            self.units, columns_a_channel(self.terms)
        )

    def shares(self, experiment: int | None) -> Float[np.ndarray, "experiment node"]:
        """How much each experiment's offset counts."""
        rows = self.rows + 1e-9
        weights = rows if experiment is None else rows * (np.arange(len(rows)) == experiment)[:, None]
        return weights / weights.sum(axis=0)
