"""A simulated recording, with the truth behind it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float


@dataclass(frozen=True, eq=False)
class SimulatedRecording:
    """A recording of a noise-driven network, with the truth to score an inference against.

    Attributes:
        y: The measurements, (samples, nodes).
        links: Booleans, [target, source]: whether the source drives the target, directly or through hidden states.
            The diagonal is False.
        confounded: Symmetric booleans: whether an unmeasured cause drives both nodes directly. Such a pair may have
            a link too. The diagonal is False.
        times: When each sample was taken, if the steps are uneven; otherwise None.
    """

    y: Float[np.ndarray, "sample node"]
    links: Bool[np.ndarray, "node node"]
    confounded: Bool[np.ndarray, "node node"]
    times: Float[np.ndarray, " sample"] | None = None
