"""One node's part of a result."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Float32, Int

from jaxvbnet._results.odds import LinkOdds

_CLEAR = 4.0  # standard errors


@dataclass(frozen=True, eq=False)
class NodePosterior:
    """What is known about one target, in the user's units. Channels are the nodes, then the inputs."""

    odds: LinkOdds
    sources: Int[np.ndarray, " kept"]  # the channels of the fitted structure
    terms: Int[np.ndarray, " kept"]  # 0 for a source's own values, and above that the terms' functions of it
    responses: Float[np.ndarray, "kept block lag"]
    covariance_root: Float32[np.ndarray, "block kept*lag kept*lag"]  # given σ, in standard units
    root_units: Float[np.ndarray, " kept"]  # from those to the user's, which single precision might not hold
    degrees_of_freedom: float  # of the noise variance
    cut_off: Bool[np.ndarray, " kept"]  # the response has not decayed by the last lag
    noise_sd: float
    bound: float
    acceptance: Float[np.ndarray, " kept"]  # NaN if β was not sampled
    iterations: int
    converged: bool
    removed: Int[np.ndarray, " step-1"]  # channels, in the order in which backward selection dropped them
    path_bounds: Float[np.ndarray, " step"]

    @property
    def curved(self) -> Int[np.ndarray, " listed"]:
        """The sources with a curve that is clearly not zero."""
        kept, blocks, lags = self.responses.shape
        errors = np.linalg.norm(self.covariance_root, axis=2).reshape(blocks, kept, lags).swapaxes(0, 1)
        clear = np.abs(self.responses) > _CLEAR * errors * self.root_units[:, None, None]
        return np.unique(self.sources[(self.terms > 0) & clear.any(axis=(1, 2))])

    def peaks(
        self, channels: Int[np.ndarray, " listed"]
    ) -> tuple[Float[np.ndarray, " listed"], Int[np.ndarray, " listed"]]:
        """Each channel's largest coefficient and the lag of that; zeros outside the fitted structure."""
        coefficient, lag = np.zeros(len(channels)), np.zeros(len(channels), int)
        _, blocks, lags = self.responses.shape
        matches = channels[:, None] == self.sources
        for place in matches.any(axis=1).nonzero()[0].tolist():
            terms = self.responses[matches[place]].ravel()
            peak = int(np.abs(terms).argmax()) % (blocks * lags)  # of any term; the coefficient is the first term's
            coefficient[place], lag[place] = terms[peak], peak % lags + 1
        return coefficient, lag

    def drawn(
        self, count: int, rng: np.random.Generator
    ) -> tuple[Float[np.ndarray, "draw kept block lag"], Float[np.ndarray, " draw"]]:
        """Responses, and the factor on the noise's standard deviation, from `q(w, σ)`."""
        kept, blocks, lags = self.responses.shape
        factor = np.sqrt(self.degrees_of_freedom / rng.chisquare(self.degrees_of_freedom, count))
        white = rng.standard_normal((blocks, kept * lags, count))
        errors = (self.covariance_root @ white).reshape(blocks, kept, lags, count).transpose(3, 1, 0, 2)
        sizes = np.multiply.outer(factor, self.root_units)
        return self.responses + sizes[:, :, None, None] * errors, factor
