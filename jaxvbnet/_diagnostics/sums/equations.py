"""What the equations of a block of nodes leave of their targets."""

from collections.abc import Callable
from typing import NamedTuple

from jax import lax
from jaxtyping import Array, Float, Int

from jaxvbnet._types import Leaf

# For one column a node: its values, after as many of its past as there are lags.
Columns = Callable[[Int[Array, " node"]], Float[Array, "node block padded"]]


class Equations(NamedTuple):
    targets: Int[Leaf, " node"]
    columns: Int[Leaf, "term node"]
    responses: Float[Leaf, "term node block lag"]
    terms: Int[Leaf, ""]  # those after so many are padding

    def errors(self, values_of: Columns) -> Float[Array, "node place"]:
        """The blocks lie end to end."""
        lags = self.responses.shape[3]

        def without_term(term: Array, errors: Array) -> Array:
            source, response = lax.optimization_barrier(values_of(self.columns[term])), self.responses[term]
            return errors - sum(
                response[..., lag, None] * source[..., lags - 1 - lag : -1 - lag] for lag in range(lags)
            )

        errors = lax.fori_loop(0, self.terms, without_term, values_of(self.targets)[..., lags:])
        return errors.reshape(len(errors), -1)
