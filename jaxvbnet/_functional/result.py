"""What `functional.fit` returns."""

from enum import IntEnum

import equinox as eqx
import jax
from jaxtyping import Array, Bool, Float, Int
from scipy.special import logit


class Status(IntEnum):
    """How the fit of a node ended. Compare an entry of `Fit.status` with these.

    Attributes:
        OK: The search and the fit converged.
        NOT_CONVERGED: One of them reached its limit of iterations, so the links may be off.
        BROKE_DOWN: Rounding error broke the fit, and the node's responses are NaN. So are its odds, if it broke
            the search. Use 64 bits, or fewer lags.
        CONSTANT: The node never changes, and has no links.
        NOT_FINITE: The data hold NaN or infinity, and every node's figures are NaN. Gaps need `infer`.
        CONTRADICTED: A link into the node is required, but also forbidden or from a constant channel; its figures
            are NaN.
    """

    OK = 0
    NOT_CONVERGED = 1
    BROKE_DOWN = 2
    CONSTANT = 3
    NOT_FINITE = 4
    CONTRADICTED = 5


class ResidualTests(eqx.Module):
    """The tests of each node's residuals, as in `Network.diagnostics`. Where one fails, `infer` would try other models.

    Attributes:
        white: Whether they show no correlation with their own past.
        uncorrelated: Whether they show none with another node's.
        autocorrelation: The largest one. It and `correlation` are NaN for a node without noise, which passes.
        correlation: The largest with another node.
        correlated_with: The number of that node.
    """

    white: Bool[Array, "*batch node"]
    uncorrelated: Bool[Array, "*batch node"]
    autocorrelation: Float[Array, "*batch node"]
    correlation: Float[Array, "*batch node"]
    correlated_with: Int[Array, "*batch node"]


class Fit(eqx.Module):
    """A network as JAX arrays, in the units of the data. The *channels* are the nodes, and then the inputs.

    Attributes:
        log_odds: Of each link between nodes, [target, source]. They are −∞ on the diagonal and for a forbidden link,
            and +∞ for a required one.
        input_log_odds: The same from the inputs, [target, input].
        responses: The impulse responses of the fitted structure, [dynamics, target, channel, lag], from lag 1 on. The
            first axis has an entry for each experiment if their dynamics are separate, and otherwise one.
        response_sd: Their posterior standard deviations.
        noise_sd: Of each node.
        bound: Each node's, for the standardised data.
        residual_tests: A `ResidualTests`.
        status: A `Status` for each node.
        threshold: The method's: a link is reported if its probability is above it.
    """

    log_odds: Float[Array, "*batch node node"]
    input_log_odds: Float[Array, "*batch node input"]
    responses: Float[Array, "*batch dynamics node channel lag"]
    response_sd: Float[Array, "*batch dynamics node channel lag"]
    noise_sd: Float[Array, "*batch node"]
    bound: Float[Array, "*batch node"]
    residual_tests: ResidualTests
    status: Int[Array, "*batch node"]
    threshold: float = eqx.field(static=True)

    @property
    def probability(self) -> Float[Array, "*batch node node"]:
        """Of each link. Only under the method "search" is it a posterior probability."""
        return jax.nn.sigmoid(self.log_odds)

    @property
    def adjacency(self) -> Bool[Array, "*batch node node"]:
        """The reported links."""
        return self.log_odds > float(logit(self.threshold))

    @property
    def input_adjacency(self) -> Bool[Array, "*batch node input"]:
        """The reported links from inputs."""
        return self.input_log_odds > float(logit(self.threshold))
