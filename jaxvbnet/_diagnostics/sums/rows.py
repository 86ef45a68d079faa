"""The rows of all experiments end to end, followed by padding that is zero in every series."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxvbnet._types import Leaf

ByRow = Float[Array, "node row"]


class Rows(eqx.Module):
    ages: Int[Leaf, " row"]  # how many samples of its experiment lie before each; −1 in the padding
    experiment: Int[Leaf, " row"]
    lengths: Int[Leaf, " experiment"]

    def totals(self, values: ByRow) -> Float[Array, "node experiment"]:
        if len(self.lengths) == 1:
            return row_sums(values)[:, None]
        return jnp.diff(jnp.cumsum(values, axis=1)[:, jnp.cumsum(self.lengths) - 1], axis=1, prepend=0)

    def means(self, values: ByRow, weights: ByRow) -> Float[Array, "node experiment"]:
        totals = self.totals(weights)
        return self.totals(weights * values) / jnp.where(totals > 0, totals, 1)

    def spread(self, values: Float[Array, "node experiment"]) -> Float[Array, "node #row"]:
        return values if len(self.lengths) == 1 else values[:, self.experiment]

    def earlier(self, values: ByRow, lag: int) -> ByRow:
        """Zero where the experiment had not yet begun."""
        return jnp.pad(values, [(0, 0), (lag, 0)])[:, : values.shape[1]] * (self.ages >= lag)


def row_sums(values: ByRow) -> Float[Array, " node"]:
    """As a product, which a CPU does several times faster than XLA's reduction."""
    return values @ jnp.ones(values.shape[1], values.dtype)
