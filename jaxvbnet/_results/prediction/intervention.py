"""Changes to a network over the last samples of a run."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True, eq=False)
class Intervention:
    """The values are in the units of the run, and so without trends and cycles."""

    held: Float[np.ndarray, "step node"]  # NaN leaves a node free
    cut: frozenset[tuple[int, int]] = frozenset()  # targets and sources
    summed: bool = False  # the run is of differences, and `held` gives their sums from the first step on

    @classmethod
    def none(cls, steps: int, nodes: int) -> "Intervention":
        return cls(np.full((steps, nodes), np.nan))

    def cuts(self, targets: Int[np.ndarray, " link"], sources: Int[np.ndarray, " link"]) -> Bool[np.ndarray, " link"]:
        if not self.cut:
            return np.zeros(len(targets), bool)
        return np.array([pair in self.cut for pair in zip(targets.tolist(), sources.tolist(), strict=True)], bool)

    def holds(self, step: int) -> Bool[np.ndarray, " node"]:
        return ~np.isnan(self.held[step])

    def values(self, so_far: Float[np.ndarray, "draw step node"]) -> Float[np.ndarray, "draw held"]:
        """Of the nodes that are held in the step after these."""
        held = self.holds(step := so_far.shape[1])
        return self.held[step, held] - (so_far[:, :, held].sum(axis=1) if self.summed else np.zeros((len(so_far), 1)))
