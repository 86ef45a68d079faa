"""Whether the axes of an array are in the right order: experiments, samples, nodes."""

import numpy as np

from jaxvbnet._errors import InputError, warn

MOST_NODES_A_SAMPLE = 1000
_FEW_SAMPLES = 200  # with more, ten times as many nodes are plausible
_SMOOTHER = 0.85  # neighbours in time differ less than neighbouring channels
_SHORT = 20  # an axis with fewer entries is not suspected of being the time


def looks_transposed(samples: int, nodes: int) -> bool:
    return nodes > samples * (4 if samples <= _FEW_SAMPLES else 40)


def check_orientation(samples: int, nodes: int) -> None:
    message = (
        f"y has {nodes} nodes but only {samples} samples; rows must be samples, so is it transposed? "
        "Then pass y.T, or --transpose"
    )
    if nodes > MOST_NODES_A_SAMPLE * samples:
        raise InputError(f"{message}. If not, choose the nodes that matter: so few samples cannot tell so many apart")
    if looks_transposed(samples, nodes):
        warn(message)


def has_time_last(array: np.ndarray) -> bool:
    """Whether a 3-D array is longer along its last axis than along its second, and smoother too."""
    _, rows, columns = array.shape
    return columns > rows and columns >= _SHORT and _roughness(array, 2) < _SMOOTHER * _roughness(array, 1)


def check_axes(y: object, parts: list) -> None:
    """For experiments without names. A list may be meant as it is, and gets only a warning."""
    if not all(isinstance(part, np.ndarray) and part.ndim == 2 and part.dtype.kind in "biuf" for part in parts):
        return
    if (len(parts) < 2 and getattr(y, "ndim", 0) != 3) or len({len(part) for part in parts}) > 1:
        return
    whole = isinstance(y, np.ndarray) and y.ndim == 3
    width = min(part.shape[1] for part in parts)
    array = np.asarray(y) if whole else np.array([part[:, :width] for part in parts[:_SHORT]])
    shape, (_, rows, columns) = (len(parts), *array.shape[1:]), array.shape
    read = f"y has the shape {shape}, whose axes are read as (experiments, samples, nodes), but"
    turn = "y.transpose(0, 2, 1)" if whole else "each experiment transposed"
    last = f"{read} the time seems to run along the last, as in (epochs, channels, times); if so, pass {turn}"
    if whole and has_time_last(array):
        raise InputError(f"{last}. If the axes are right, pass a list of DataFrames")
    first, second, third = (_roughness(array, axis) for axis in range(3))
    long = columns >= _SHORT, columns > max(rows, _SHORT // 3)
    if (any(long) and third < _SMOOTHER * second) or (all(long) and not second < _SMOOTHER * third):
        warn(last)
    elif whole and len(array) > max(rows, _SHORT) and first < _SMOOTHER * min(second, third):
        warn(
            f"{read} the time seems to run along the first, as in MATLAB's (times, channels, trials); "
            "if so, pass y.transpose(2, 0, 1)"
        )


def _roughness(array: np.ndarray, axis: int) -> float:
    """The mean distance between neighbours, in a corner of the array. NaN if there are none."""
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(array[:50, :200, :200].astype(float), axis=axis))
        steps = steps[np.isfinite(steps)]
        return float(steps.mean()) if steps.size else np.nan
