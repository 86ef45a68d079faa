"""The options of `infer`, and the checks on them."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import DTypeLike

from jaxvbnet._data.timeline import Step
from jaxvbnet._errors import InputError, check_choice, check_count, check_switch, listing
from jaxvbnet._estimators.joint.limits import conflict
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.model import Model
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._regression.methods.base import Method
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._runtime.executors.choice import local_processes

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False)
class Options:
    """Those that are no fields of a `Model`."""

    method: Literal["search", "backward", "keb"] = "search"
    seed: int = 0
    average: bool | None = None
    cautious: bool | None = None
    resample: Step | None = None
    dt: float | None = None
    integrator: Literal["quadrature", "sampling"] | None = None
    accelerate: bool = True
    tolerance: float = 1e-3
    max_iterations: int = 500
    screen: bool | None = None
    dtype: DTypeLike = "float64"
    max_memory: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    processes: int | None = None
    client: "Client | None" = None
    progress: bool = True


def chosen_method(name: str, model: Model, **switches: bool | None) -> Method:
    """Terms and these `switches` are only for a method that adapts."""
    check_choice("method", name, METHODS)
    for option, value in ({term.option: getattr(model, term.option) for term in TERMS} | switches).items():
        check_switch(option, value)
        if value and not METHODS[name].adapts:
            able = [method.name for method in METHODS.values() if method.adapts]
            raise InputError(f"{option} needs the method {listing(able)}, not {name!r}")
    if other := conflict(model, **switches) if METHODS[name].adapts else f"method={name!r}":
        if forced := JointTerms.of(model).forced:
            raise InputError(f"{forced[0]} needs the joint model, which cannot take {other}; leave one of the two out")
        if model.estimator in ("recursive", "joint"):
            raise InputError(f"estimator={model.estimator!r} cannot take {other}; leave one of the two out")
    return METHODS[name]


def process_count(processes: int | None, client: object) -> int | None:
    if processes is None:
        return None
    check_count("processes", processes, least=1)
    if processes > 1 and client is not None:
        raise InputError("give either processes or a client: a cluster has workers of its own")
    return local_processes(int(processes))


def is_double(dtype: object) -> bool:
    with suppress(TypeError, ValueError):
        if dtype is not None and (given := np.dtype(dtype)) in (np.float64, np.float32):  # type: ignore[call-overload]
            return bool(given == np.float64)
    raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}")
