"""The checks on `infer`'s options."""

import math
from contextlib import suppress
from numbers import Real

import numpy as np

from jaxvbnet._errors import InputError, check_choice, check_count, check_switch, listing
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.model import Model
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._regression.methods.base import FitOptions, Method
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._selection.joint_limits import conflict
from jaxvbnet._variational.kernels.choice import named_kernel
from jaxvbnet._variational.kernels.tc import TC


def chosen_method(name: str, model: Model, **switches: bool | None) -> Method:
    """Terms and these `switches` are only for a method that adapts."""
    check_choice("method", name, METHODS)
    for option, value in ({term.option: getattr(model, term.option) for term in TERMS} | switches).items():
        check_switch(option, value)
        if value and not METHODS[name].adapts:
            able = [method.name for method in METHODS.values() if method.adapts]
            raise InputError(f"{option} needs the method {listing(able)}, not {name!r}")
    for option in JointTerms.of(model).forced:
        if other := conflict(model, **switches) if METHODS[name].adapts else f"method={name!r}":
            raise InputError(f"{option} needs the joint model, which cannot take {other}; leave one of the two out")
    return METHODS[name]


def fit_options(
    model: Model, integrator: str | None, accelerate: bool, tolerance: float, max_iterations: int, seed: int
) -> FitOptions:
    if integrator is not None:
        check_choice("integrator", integrator, ("quadrature", "sampling"))
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number, not {tolerance!r}")
    check_count("max_iterations", max_iterations, least=1)
    check_count("seed", seed, least=0)
    kernel, most = named_kernel(model.kernel), min(int(max_iterations), 2**31)
    return FitOptions(
        TC() if kernel is None else kernel, integrator, bool(accelerate), float(tolerance), most, int(seed)
    )


def process_count(processes: int | None, client: object) -> int | None:
    if processes is None:
        return None
    check_count("processes", processes, least=1)
    if processes > 1 and client is not None:
        raise InputError("give either processes or a client: a cluster has workers of its own")
    return int(processes)


def is_double(dtype: object) -> bool:
    with suppress(TypeError, ValueError):
        if dtype is not None and (given := np.dtype(dtype)) in (np.float64, np.float32):  # type: ignore[call-overload]
            return bool(given == np.float64)
    raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}")
