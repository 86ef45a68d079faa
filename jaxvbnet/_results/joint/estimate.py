"""What the joint model's search finds: all that a checkpoint keeps of it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxvbnet._results.joint.posterior import JointPosterior


@dataclass(frozen=True, eq=False)
class JointEstimate:
    joint: JointPosterior
    log_odds: Float[np.ndarray, "node channel"]
    pair_log_odds: Float[np.ndarray, "node node"]
    converged: bool
