"""Type aliases of the numerical core."""

from typing import TYPE_CHECKING, Any, TypeAlias

from jaxtyping import Array, ArrayLike, Float

Scalar: TypeAlias = Float[Array, ""]

# A field that holds NumPy values outside a compiled program, and JAX values inside.
if TYPE_CHECKING:
    Leaf: TypeAlias = Any
else:
    Leaf = ArrayLike
