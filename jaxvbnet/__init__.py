"""Which node drives which, and how? Sparse linear networks from time series, by variational Bayes.

The names in `__all__` are the public interface. Every module whose name starts with `_` is private.
"""

from importlib import import_module as _import_module
from time import time as _time
from typing import TYPE_CHECKING as _TYPE_CHECKING

from jaxvbnet._errors import InferenceWarning, InputError

if _TYPE_CHECKING:
    from jaxvbnet import elbo, functional, kernels, mcmc, plots, simulation
    from jaxvbnet._api.infer import infer
    from jaxvbnet._api.network import Network, load
    from jaxvbnet._api.stability import stability
    from jaxvbnet._data.readers.reading import read
    from jaxvbnet._model.model import Model

__version__ = "0.1.0"
__all__ = [
    "InferenceWarning",
    "InputError",
    "Model",
    "Network",
    "elbo",
    "functional",
    "infer",
    "kernels",
    "load",
    "mcmc",
    "plots",
    "read",
    "simulation",
    "stability",
]

_IMPORTED_AT = _time()  # a source file that changes later no longer describes the code that runs

# Imported on first use, so that `jaxvbnet --help` does not wait for JAX.
_LAZY = {
    "infer": "_api.infer",
    "load": "_api.network",
    "Model": "_model.model",
    "Network": "_api.network",
    "read": "_data.readers.reading",
    "stability": "_api.stability",
}


def __getattr__(name: str) -> object:
    if name in ("elbo", "functional", "kernels", "mcmc", "plots", "simulation"):
        return _import_module(f"{__name__}.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
