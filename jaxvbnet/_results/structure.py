"""One node's links after a round of the search: what the next round starts from."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclass(frozen=True)
class StructureEstimate:
    node: int
    channels: Int[np.ndarray, " link"]  # those offered; −1 fills an empty place
    log_odds: Float[np.ndarray, " link"]
    kept: Bool[np.ndarray, " link"]
    shape: Int[np.ndarray, " link"]
    log_gain: Float[np.ndarray, " link"]
    starts: Int[np.ndarray, " experiment"]  # the first usable rows
    iterations: int
