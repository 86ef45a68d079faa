"""Forecasts, which run on the model's own outputs."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxvbnet._data.frames import Data
from jaxvbnet._data.readers.quiet import silenced
from jaxvbnet._data.timeline import Slots, is_dated, is_timed, working_days
from jaxvbnet._errors import InputError, check_count, listing, warn
from jaxvbnet._errors import named as listed
from jaxvbnet._results.bands import banded, tails
from jaxvbnet._results.effects.stability import instability, is_bearable
from jaxvbnet._results.effects.subnetwork import Subnetwork
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import Aligned, in_order, labels, named, on_grid, one_experiment
from jaxvbnet._results.prediction.outlook import Outlook


def forecast(
    posterior: Posterior,
    y: Data,
    u: Data | None = None,
    *,
    steps: int | None = None,
    future_u: Data | None = None,
    level: float = 0.9,
    draws: int = 1000,
    seed: int = 0,
    experiment: int | None = None,
) -> pd.DataFrame:
    """The samples after the end of `y`, with an index that goes on from that of `y`.

    Args:
        y: The past, as one experiment.
        u: The inputs over the past, if the network has any.
        steps: How many samples; by default those of `future_u`, or one.
        future_u: The inputs over the forecast. Those of the last step matter only if they act within one sample.
        level: The share of outcomes that the interval should hold, given the noise and the doubt about the responses.
        draws: How many futures are simulated.
        seed: For those.
        experiment: As for `predict`.

    Returns:
        A frame whose `["estimate"]`, `["lower"]` and `["upper"]` have a column for each node. For a node in
        logarithms, the estimate is the median. One whose values in `y` are counts stays at zero or above.
    """
    check_draws(level, draws, seed)
    outlook, index = outlook_of(posterior, y, u, steps, future_u, experiment)
    futures = outlook.futures(draws, seed)
    check_followed(posterior, futures[1:], experiment)
    with np.errstate(invalid="ignore", over="ignore"):
        return banded(futures, level, index, labels(posterior.nodes))


def outlook_of(
    posterior: Posterior, y: Data, u: Data | None, steps: int | None, future_u: Data | None, experiment: int | None
) -> tuple[Outlook, pd.Index]:
    """With the index of the steps ahead."""
    past = one_experiment(posterior, y, u, "a forecast goes on from", even=True)
    future = _future(posterior, past, steps, future_u)
    ahead, index = range(len(past.values), len(past.values) + len(future)), _following(past, len(future))
    times = past.frame.index.append(index), np.append(past.slots, ahead)
    outlook = Outlook.of(posterior, np.vstack([past.values, future]), *times, ahead, experiment)
    recent = past.values[-outlook.predictor.lags - outlook.summed :, len(posterior.nodes) :]
    if posterior.joint is None and np.isnan(recent).any():
        warn("recent inputs are missing, and are taken at their usual level; the interval is too narrow for that")
    return outlook, index


def check_draws(level: float, draws: int, seed: int) -> None:
    tails(level)
    check_count("draws", draws, least=2)
    check_count("seed", seed, least=0)


def fast_inputs(posterior: Posterior) -> Bool[np.ndarray, " input"]:
    """Those that act within one sample."""
    return np.count_nonzero(posterior.instantaneous(range(len(posterior.nodes), len(posterior.channels))), axis=0) > 0


def _future(
    posterior: Posterior, past: Aligned, steps: int | None, future_u: Data | None
) -> Float[np.ndarray, "step channel"]:
    """The inputs of the last step act too late to matter, unless they act within one sample."""
    if steps is not None:
        check_count("steps", steps, least=1)
    drives = np.zeros((0, len(posterior.inputs)))
    if future_u is not None:
        frame = named(future_u, "u", "future_u", posterior.inputs)
        drives = _after(posterior, past, frame.index, in_order(frame, "future_u", posterior.inputs))
    steps = steps or len(drives) or 1
    future = np.full((steps, len(posterior.nodes) + len(posterior.inputs)), np.nan)
    if posterior.inputs:
        if len(drives) < steps - 1:
            raise InputError(f"{steps} steps need the inputs {listing(posterior.inputs)} over them, as future_u")
        check_complete(drives[: steps - 1], "future_u")
        future[: steps - 1, len(posterior.nodes) :] = drives[: steps - 1]
        fast = fast_inputs(posterior)
        if fast.any() and len(drives) >= steps:
            future[-1, len(posterior.nodes) :] = drives[steps - 1]
        if (unknown := fast & np.isnan(future[-1, len(posterior.nodes) :])).any():
            warn(
                f"the last step depends on {listed(posterior.inputs, unknown)} in that same sample, which is taken as "
                "unknown around its usual level; give the inputs for every step"
            )
    return future


def _after(posterior: Posterior, past: Aligned, index: pd.Index, drives: np.ndarray) -> Float[np.ndarray, "step input"]:
    """Inputs with times go on the grid of the past. Others are taken in order."""
    before = past.frame.index
    if not (is_timed(index) and is_timed(before) and is_timed(times := before.append(index))):
        return drives
    if index.min() <= before.max():
        raise InputError(f"future_u begins at {index.min()}, which is not after the end of y at {before.max()}")
    values = np.vstack([past.values[past.slots, len(posterior.nodes) :], drives])
    whole = on_grid(posterior, None, pd.DataFrame(index=times), values, "y with future_u")
    if not np.array_equal(whole.slots[: len(before)], past.slots):
        raise InputError("future_u has another time step than y")
    return whole.values[len(past.values) :]


def check_complete(drives: Float[np.ndarray, "sample input"], place: str) -> None:
    if (gaps := np.isnan(drives).any(axis=1)).any():
        raise InputError(f"{place}, sample {gaps.argmax()}: an input is missing, or the sample was skipped")


def check_followed(posterior: Posterior, paths: Float[np.ndarray, "draw sample node"], experiment: int | None) -> None:
    if (lost := ~np.isfinite(paths).all(axis=(0, 1))).any():
        warn(f"{listed(posterior.nodes, lost)} cannot be followed: the model is unstable, or lacks a fit or any value")
    elif not is_bearable(growth := (whole := Subnetwork.whole(posterior, experiment or 0)).growth, paths.shape[1]):
        warn(f"{instability(whole, growth)}, so the later values mean nothing")


def _following(past: Aligned, steps: int) -> pd.Index:
    """Months, working days and clock changes are kept where the dates show their frequency."""
    index, ahead = past.frame.index, np.arange(1, steps + 1)
    if not is_timed(index):
        gaps = np.diff(index) if index.dtype.kind in "iuf" else np.zeros(0)
        if gaps.size and gaps.min() > 0:
            return pd.Index(index[-1] + ahead * gaps.min(), name=index.name)
        return pd.RangeIndex(len(index), len(index) + steps)
    index, step = index.sort_values(), past.step if np.isfinite(past.step) else 1
    if isinstance(index, pd.PeriodIndex):
        length = ((index[-1] + 1).start_time - index[-1].start_time).total_seconds()
        periods = max(round(step / length), 1)
        return pd.PeriodIndex([index[-1] + periods * count for count in ahead.tolist()], name=index.name)
    if isinstance(index, pd.DatetimeIndex) and (frequency := _frequency(index, past.slots)):
        return pd.date_range(index[-1], periods=steps + 1, freq=frequency, name=index.name)[1:]
    if is_dated(index):
        return pd.Index(index[-1] + pd.to_timedelta(ahead * step, unit="s"), name=index.name)
    last = index.to_numpy()[-1]
    return pd.Index(last + ahead * (int(step) if float(step).is_integer() else step), name=index.name)


def _frequency(dates: pd.DatetimeIndex, slots: Slots) -> Any:  # noqa: ANN401
    """Of the last dates that follow each other, one to a sample."""
    if np.array_equal(working_days(dates), np.sort(slots)):  # type: ignore[arg-type]
        return "B"
    breaks = np.flatnonzero(np.diff(np.sort(slots)) != 1)
    last = dates[breaks[-1] + 1 :] if breaks.size else dates
    with silenced(module=r"pandas\.|jaxvbnet\._posterior\.prediction\.forecasting"):  # about the type of a frequency
        return last.freq or (pd.infer_freq(last) if len(last) > 2 else None)
