"""A transfer function of low order with dead time, for control design."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float

from jaxvbnet._errors import InputError, check_count, extra
from jaxvbnet._results.bands import summarised, tails
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.effects.rational import Rational, roots
from jaxvbnet._results.effects.stability import check_stable
from jaxvbnet._results.effects.subnetwork import Subnetwork
from jaxvbnet._results.effects.totals import between, total_impulses
from jaxvbnet._results.links.responses import by_time, transfer_of
from jaxvbnet._results.posterior import Posterior

Impulses = Float[np.ndarray, "row sample"]  # of the estimate, and then of draws

_DRAWS = 400
_MOST_ORDER, _MOST_CHOSEN = 8, 3
_FEWEST_SAMPLES, _MOST_SAMPLES = 128, 4096
_DIED_OUT = 3e-3  # of its peak, over the second half of the samples
_CLOSE = 0.02  # an error that is always good enough
_SETTLED = 0.01  # of the step response's peak


@dataclass(frozen=True, eq=False, repr=False)
class LowOrderModel:
    """`Network.low_order_model` describes the attributes."""

    numerator: Float[np.ndarray, " zero+1"]
    denominator: Float[np.ndarray, " pole+1"]
    dead_time: float
    dt: float
    gain: float
    poles: Complex[np.ndarray, " pole"]
    zeros: Complex[np.ndarray, " zero"]
    error: float
    parameters: pd.DataFrame
    step_response: pd.DataFrame

    def to_control(self) -> Any:  # noqa: ANN401
        """A `control.TransferFunction` in discrete time, with the dead time as poles at zero."""
        above = np.pad(self.numerator, (round(self.dead_time / self.dt), 0))
        size = max(len(above), len(self.denominator))
        return extra("control", "export").tf(
            *(np.pad(p, (0, size - len(p))) for p in (above, self.denominator)), self.dt
        )

    def __repr__(self) -> str:
        table = self.parameters.to_string(float_format="{:.4g}".format, index_names=False)
        return f"LowOrderModel(poles={len(self.poles)}, zeros={len(self.zeros)})\n{table}"


def low_order_model(
    posterior: Posterior,
    source: Hashable,
    target: Hashable,
    *,
    poles: int | None = None,
    zeros: int | None = None,
    total: bool = False,
    level: float = 0.9,
    experiment: int = 0,
) -> LowOrderModel:
    """A link as `q^−d · B(q⁻¹) / A(q⁻¹)`, with few poles and zeros, its own gain, and a dead time of `d` samples.

    Args:
        source: A node, an input or a hidden cause.
        target: A node.
        poles: How many, up to 8. By default the model is the simplest, with up to three, whose error is within the
            uncertainty of the full response or below 2%.
        zeros: Likewise. One zero can stand for a dead time that ends between two samples.
        total: Approximate `total_response`, by all paths and loops, instead of the link's `impulse_response`.
        level: The credibility of the bands, for which the model is fitted to draws of the response.
        experiment: Whose dynamics, if they are separate.

    Returns:
        An object with the coefficients `numerator` and `denominator` of `B` and `A`, the `dead_time` in the unit of
        `dt`, the steady-state `gain`, the `poles` and `zeros` in `z`, and the `error`: the norm of the impulse
        response's error over that of the full response. The table `parameters` gives these and the time constants with
        bands, and the `true error`: the same against the true response, which is uncertain, so this is a median. The
        table `step_response` has the full response with its band, and `low_order`. `to_control()` gives a
        `control.TransferFunction`.
    """
    tails(level)
    orders = _orders(poles, zeros)
    impulses = _impulses(posterior, source, target, total, experiment)
    fit, clock = _simplest(impulses, orders), Clock.of(posterior, experiment)
    dt, delay, gain = posterior.step(experiment), int(fit.delays[0]), float(impulses[0].sum())
    b, a = fit.numerators[0], fit.denominators[0]

    steps = impulses.cumsum(axis=1)
    unsettled = np.flatnonzero(np.abs(steps[0] - gain) > _SETTLED * np.abs(steps[0]).max())
    shown = max(int(1.5 * unsettled.max(initial=0)), 20)
    response = by_time(posterior, steps[:, :shown], level, experiment)
    response["low_order"] = fit.impulse(len(response)).cumsum()

    found, table = (roots(fit.denominators)[0], roots(fit.numerators)[0]), _parameters(impulses, fit, dt, level)
    table["in_words"] = [clock.words(value) * ("time" in str(name)) for name, value in table["estimate"].items()]
    return LowOrderModel(b, a, delay * dt, dt, gain, *found, float(fit.errors[0]), table, response)


def _orders(poles: int | None, zeros: int | None) -> list[list[tuple[int, int]]]:
    """The numbers of poles and zeros to try, grouped by their sum."""
    for name, count in {"poles": poles, "zeros": zeros}.items():
        if count is not None:
            check_count(name, count, least=0)
            if count > _MOST_ORDER:
                raise InputError(f"{name} must be at most {_MOST_ORDER}, not {count}; to_control gives the full order")
    above, below = (range(_MOST_CHOSEN + 1) if count is None else [count] for count in (zeros, poles))
    pairs = [(p, z) for p in below for z in above]
    return [[pair for pair in pairs if sum(pair) == size] for size in sorted(set(map(sum, pairs)))]


def _impulses(posterior: Posterior, source: Hashable, target: Hashable, total: bool, experiment: int) -> Impulses:
    """Until they have died out."""
    if not total:
        link = transfer_of(posterior, source, target, "dsf", experiment, _DRAWS)
        part: Subnetwork | None = replace(
            Subnetwork.whole(posterior, experiment), signals=np.r_[posterior.node(target)]
        )
    else:
        part = between(posterior, source, target, experiment)
    if part is None:
        raise InputError(f"no fitted path leads from {source!r} to {target!r}, so there is no response")
    check_stable(part, np.inf)
    samples = _FEWEST_SAMPLES
    while samples <= _MOST_SAMPLES:
        with np.errstate(over="ignore", invalid="ignore"):
            rows = total_impulses(part, source, target, samples, _DRAWS) if total else link.impulse(samples)
        if np.abs(rows[0, samples // 2 :]).max() < _DIED_OUT * np.abs(rows[0]).max():
            return np.clip(np.nan_to_num(rows), -1e100, 1e100)
        samples *= 2
    raise InputError(
        f"the response of {target!r} to {source!r} is zero, or does not settle within {_MOST_SAMPLES // 2} samples; "
        "if the target integrates, infer from its differences, or else use a longer time step"
    )


def _simplest(impulses: Impulses, orders: list[list[tuple[int, int]]]) -> Rational:
    """For the estimate. If none is close enough, the closest."""
    doubt = np.median(np.linalg.norm(impulses[1:] - impulses[0], axis=1)) / np.linalg.norm(impulses[0])
    delays, best = np.arange(np.abs(impulses[0]).argmax() + 1), []
    for group in orders:
        fits = [Rational.fitted(np.tile(impulses[0], (len(delays), 1)), delays, *order) for order in group]
        best.append(min((fit.row(int(fit.errors.argmin())) for fit in fits), key=lambda fit: fit.errors[0]))
        if best[-1].errors[0] <= max(doubt, _CLOSE):
            break
    return min(best, key=lambda fit: fit.errors[0])


def _parameters(impulses: Impulses, fit: Rational, dt: float, level: float) -> pd.DataFrame:
    """A draw may prefer a neighbouring dead time. The other bands take that of the estimate as given."""
    order = fit.denominators.shape[1] - 1, fit.numerators.shape[1] - 1
    delays = [delay for delay in fit.delays[0] + np.array([0, -1, 1]) if delay >= 0]
    fits = [Rational.fitted(impulses, np.full(len(impulses), delay), *order) for delay in delays]
    chosen = np.array(delays)[np.argmin([fit.errors for fit in fits], axis=0)]
    rows = {"gain": impulses.sum(axis=1), "dead time": dt * np.append(delays[0], chosen[1:])}
    poles = roots(fits[0].denominators)
    for number, pole in enumerate(poles.T, 1):
        rows[f"time constant {number}"] = -dt / np.log(np.maximum(np.abs(pole), 1e-300))
    for kind, found in {"pole": poles, "zero": roots(fits[0].numerators)}.items():
        for number, root in enumerate(found.T, 1):
            rows[f"{kind} {number}"] = root.real
            if root[0].imag:
                rows[f"{kind} {number}, imaginary"] = root.imag
    rows["error"] = np.full(len(impulses), fit.errors[0])  # against the estimate, so nothing is unknown
    draws = impulses[1:]
    misses = np.linalg.norm(draws - fit.impulse(draws.shape[1]), axis=1) / np.linalg.norm(draws, axis=1)
    rows["true error"] = np.append(np.median(misses), misses)
    return pd.DataFrame(summarised(np.column_stack(list(rows.values())), level), pd.Index(rows, name="parameter"))
