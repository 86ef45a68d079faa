"""For the few formulas that run on small NumPy arrays on the host, and also inside compiled programs."""

from importlib import import_module
from types import ModuleType

import jax

from jaxvbnet._types import Leaf


def numpy_of(*arrays: Leaf) -> ModuleType:
    return import_module("jax.numpy" if _any_of_jax(arrays) else "numpy")


def special_of(*arrays: Leaf) -> ModuleType:
    return import_module("jax.scipy.special" if _any_of_jax(arrays) else "scipy.special")


def _any_of_jax(arrays: tuple[Leaf, ...]) -> bool:
    return any(isinstance(array, jax.Array) for array in arrays)
