"""The data as every later stage sees them."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxvbnet._data.cycles.record import Cycles
from jaxvbnet._data.frames import Names
from jaxvbnet._data.gaps import Series
from jaxvbnet._data.transforms.scaling import Standardised


@dataclass(frozen=True, eq=False)
class Dataset(Standardised):
    """Standardised experiments with their names, times and faults. The channels are the nodes, then the inputs."""

    nodes: Names
    inputs: Names
    steps: tuple[float, ...]  # the time between samples in each experiment; NaN if unknown
    dated: bool  # then the steps are in seconds
    constants: Float[np.ndarray, "experiment constant"]  # the value of each constant node, less its centre
    missing: Int[np.ndarray, " channel"]
    spikes: Int[np.ndarray, " channel"]  # values that were taken as missing
    drifting: Bool[np.ndarray, " channel"]
    cycles: Cycles | None = None  # that were taken out
    without: str = ""  # what else was, since a checkpoint must tell such data from the whole

    @property
    def channels(self) -> Names:
        return self.nodes + self.inputs

    def less(self, what: str, experiments: list[Series]) -> "Dataset":
        """With these values, from which that has been taken out."""
        return replace(self, experiments=experiments, without=", ".join(filter(None, (self.without, what))))

    @property
    def samples(self) -> list[int]:
        return list(map(len, self.experiments))
