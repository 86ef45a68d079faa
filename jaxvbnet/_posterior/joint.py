"""What the joint model adds to a result."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Float32

from jaxvbnet._model.joint.system import JointSystem


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """Laplace's approximation, in white parameters: `rank` for each link, and then one for each variance."""

    system: JointSystem  # at the mode
    roots: Float[np.ndarray, "link lag rank"]  # a response moves by `root @ parameters`
    log_sds: Float[np.ndarray, "1+kind node"]  # and a variance's logarithm by this multiple of its parameter
    covariance_root: Float32[np.ndarray, "parameter parameter"]
    pair_log_odds: Float[np.ndarray, "node node"]  # that two nodes are linked, in either direction or both
    confounded: Float[np.ndarray, "node node"]  # the probability that they share a hidden cause
    reach: Float[np.ndarray, "node cause"]  # the probability that a hidden cause acts on a node
    courses: tuple[Float[np.ndarray, "_sample cause"], ...] = ()  # the causes' posterior means in each experiment

    def drawn(self, count: int, rng: np.random.Generator) -> list[JointSystem]:
        links, _, rank = self.roots.shape
        errors = rng.standard_normal((count, len(self.covariance_root))) @ self.covariance_root.T
        responses = np.einsum("lkr,dlr->dlk", self.roots, errors[:, : links * rank].reshape(count, links, rank))
        factors = np.exp(self.log_sds * errors[:, links * rank :].reshape(count, *self.log_sds.shape))
        return [
            replace(self.system, responses=self.system.responses + own, variances=self.system.variances * factor)
            for own, factor in zip(responses, factors, strict=True)
        ]
