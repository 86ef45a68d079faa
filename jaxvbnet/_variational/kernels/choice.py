"""From the `kernel` argument to a kernel that is known to be usable."""

from collections.abc import Callable
from numbers import Real

import jax
import numpy as np

from jaxvbnet._errors import InputError, listing
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.dc import DC
from jaxvbnet._variational.kernels.grid import grid
from jaxvbnet._variational.kernels.ss import SS
from jaxvbnet._variational.kernels.tc import TC

KERNELS: dict[str, Callable[[], Kernel]] = {"tc": TC, "dc": DC, "ss": SS}
_ROUNDING = 1e-9


def named_kernel(kernel: object) -> Kernel | None:
    if isinstance(kernel, str) and kernel.lower() in KERNELS:
        return KERNELS[kernel.lower()]()
    if kernel is None or isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, type) and issubclass(kernel, Kernel):
        raise InputError(f"kernel must be an instance, such as {kernel.__name__}(), and not the class")
    raise InputError(f"kernel must be one of {listing(list(KERNELS))} or a jaxvbnet.kernels.Kernel, not {kernel!r}")


def check_kernel(kernel: Kernel, lags: int) -> None:
    """Try a user's kernel over its ranges, since inside a fit its faults would only show as a breakdown."""
    if type(kernel) in KERNELS.values():
        return
    name = f"the kernel {type(kernel).__name__}"
    ranges = np.array(kernel.ranges, dtype=object)
    if ranges.ndim != 2 or ranges.shape[1] != 2 or not all(_is_range(*pair) for pair in ranges):
        raise InputError(f"{name} needs ranges like ((0, 1),): a finite (low, high) for each parameter")
    if odd := [leaf for leaf in jax.tree.leaves(kernel) if np.asarray(leaf).dtype.kind not in "biuf"]:
        raise InputError(f"{name} has the field {odd[0]!r}, which is no number; make it equinox.field(static=True)")
    beta, lag = np.zeros(len(ranges)), np.ones((), int)
    try:
        values = jax.eval_shape(lambda b, t: (kernel.log_variance(b, t), kernel.correlation(b, t, t)), beta, lag)
    except jax.errors.JAXTypeError as error:
        raise InputError(f"{name} must be written in jax.numpy, with jnp.where in place of if") from error
    if any(getattr(value, "shape", None) != () for value in values):
        raise InputError(f"{name} must give one number for each lag or pair of lags; beta is an array, so use beta[0]")

    tried = grid(kernel, lags)
    low, high = ranges.astype(float).T
    for logits, log_variance, correlation in zip(tried.logits, tried.log_variances, tried.correlations, strict=True):
        if fault := _fault(log_variance, correlation):
            beta = low + (high - low) / (1 + np.exp(-logits))
            raise InputError(f"{name} has {fault} at beta = {beta.round(4).tolist()}, with {lags} lags")


def _is_range(low: object, high: object) -> bool:
    return isinstance(low, Real) and isinstance(high, Real) and 0 < float(high) - float(low) < np.inf


def _fault(log_variance: np.ndarray, correlation: np.ndarray) -> str | None:
    if not np.isfinite(log_variance).all():
        return "a log variance that is not finite (give an unused lag a very small variance instead)"
    if not np.isfinite(correlation).all():
        return "a correlation that is not finite"
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        return "a correlation that is not symmetric"
    if np.abs(np.diag(correlation) - 1).max() > _ROUNDING:
        return "a correlation other than 1 between a lag and itself"
    if np.linalg.eigvalsh(correlation)[0] < -_ROUNDING:
        return "a correlation matrix that is not positive semidefinite"
    return None


def known_kernel(given: object, lags: int) -> Kernel | None:
    """For the pure functions. It is checked too, unless its fields are traced."""
    kernel = named_kernel(given)
    if kernel is not None and not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(kernel)):
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            check_kernel(kernel, lags)
    return kernel
