"""What the joint model adds to a result."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Float32, Int

from jaxvbnet._system.linear_system import LinearSystem
from jaxvbnet._system.system import JointSystem


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """Laplace's approximation, in white parameters: `rank` for each link, and then one for each variance."""

    system: JointSystem  # at the mode
    roots: Float[np.ndarray, "link lag rank"]  # a response moves by `root @ parameters`
    log_sds: Float[np.ndarray, "1+kind node"]  # and a variance's logarithm by this multiple of its parameter
    covariance_root: Float32[np.ndarray, "parameter parameter"]
    confounded: Float[np.ndarray, "node node"]  # the probability that they share a hidden cause
    reach: Float[np.ndarray, "node cause"]  # the probability that a hidden cause acts on a node
    courses: tuple[Float[np.ndarray, "_sample cause"], ...] = ()  # the causes' posterior means in each experiment

    @cached_property
    def response_sds(self) -> Float[np.ndarray, "link lag"]:
        rows = self._link_rows.astype(float)
        return np.sqrt(np.maximum(np.sum(self.roots @ (rows @ rows.swapaxes(1, 2)) * self.roots, axis=2), 0))

    @property
    def log_variance_sds(self) -> Float[np.ndarray, "1+kind node"]:
        rows = self.covariance_root[len(self.covariance_root) - self.log_sds.size :]
        return self.log_sds * np.linalg.norm(rows, axis=1).reshape(self.log_sds.shape)

    def drawn_responses(
        self, links: Int[np.ndarray, " chosen"], count: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "draw chosen lag"]:
        """From the marginal of a few links, at a cost that does not grow with the network."""
        if not count or not links.size:
            return np.zeros((count, len(links), self.roots.shape[1]))
        root = np.linalg.qr(np.vstack(list(self._link_rows[links])).T.astype(float), mode="r")
        errors = (rng.standard_normal((count, len(root))) @ root).reshape(count, len(links), -1)
        return self.system.responses[links] + np.einsum("lkr,dlr->dlk", self.roots[links], errors)

    @property
    def _link_rows(self) -> Float32[np.ndarray, "link rank parameter"]:
        links, _, rank = self.roots.shape
        return self.covariance_root[: links * rank].reshape(links, rank, len(self.covariance_root))

    def drawn(self, count: int, rng: np.random.Generator) -> list[JointSystem]:
        drawn = self.drawn_system(count, rng)
        pairs = zip(drawn.responses, drawn.variances[..., : self.system.nodes], strict=True)
        return [replace(self.system, responses=responses, variances=variances) for responses, variances in pairs]

    def drawn_system(self, count: int, rng: np.random.Generator) -> LinearSystem:
        """Side by side, which is far quicker than a system for each. A count of zero gives the mode."""
        if not count:
            return self.system.linear()
        links, _, rank = self.roots.shape
        errors = rng.standard_normal((count, len(self.covariance_root))) @ self.covariance_root.T
        moves = self.roots @ errors[:, : links * rank].T.reshape(links, rank, count)
        factors = np.exp(self.log_sds * errors[:, links * rank :].reshape(count, *self.log_sds.shape))
        return self.system.with_draws(self.system.responses + moves.transpose(2, 0, 1), self.system.variances * factors)
