"""Forecasts from rolling origins, scored beside two that use no links."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxvbnet._data.frames import Data
from jaxvbnet._errors import InputError
from jaxvbnet._results.bands import band
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import Aligned, aligned
from jaxvbnet._results.prediction.forecasting import check_followed, fast_inputs
from jaxvbnet._results.prediction.one_step import predictor_of
from jaxvbnet._results.prediction.outlook import Outlook
from jaxvbnet._results.prediction.window import window
from jaxvbnet._results.preprocessing import fitted_samples

Origins = Int[np.ndarray, " origin"]  # the first sample of each forecast
# Each outcome with its forecast, the two baselines', and the interval's ends.
Outcomes = Float[np.ndarray, "origin 6 step node"]

_ROWS_A_LAG = 5  # that an autoregression needs


def forecasts_from(
    posterior: Posterior,
    part: Aligned,
    origins: Origins,
    steps: int,
    level: float,
    draws: int,
    seed: int,
    experiment: int | None,
) -> Outcomes:
    """The autoregressions are fitted before the first origin."""
    nodes, predictor, rows, own_past = len(posterior.nodes), predictor_of(posterior, experiment), [], None
    last_values = pd.DataFrame(part.values[:, :nodes]).ffill().to_numpy()
    for origin in origins.tolist():
        ahead = range(origin, origin + steps)
        outlook = Outlook.of(posterior, part.values, part.frame.index, part.slots, ahead, experiment, predictor)
        own_past = own_past or OwnPast(outlook)
        futures = outlook.futures(draws, seed + origin)
        with np.errstate(invalid="ignore", over="ignore"):
            baselines = np.tile(last_values[origin - 1], (steps, 1)), own_past.forecast(outlook)
            rows.append([part.values[ahead, :nodes], futures[0], *baselines, *band(futures[1:], level)])
    check_followed(posterior, futures[1:], experiment)
    return np.array(rows)


def score_table(posterior: Posterior, outcomes: Outcomes, experiment: int) -> pd.DataFrame:
    (origins, _, steps, nodes), clock = outcomes.shape, Clock.of(posterior, experiment)
    lead = np.tile(np.arange(1, steps + 1), nodes)
    words = [clock.words(step * posterior.step(experiment)) for step in lead.tolist()]
    table = pd.DataFrame({"node": posterior.names(np.arange(nodes).repeat(steps)), "step": lead, "ahead": words})
    return table.assign(**_scores(outcomes.transpose(1, 0, 3, 2).reshape(6, origins, -1)))


class OwnPast:
    """An autoregression for each node, by least squares, with the order that Akaike's criterion picks."""

    def __init__(self, outlook: Outlook) -> None:
        past, lags = outlook.rest[: -outlook.steps, : outlook.nodes], outlook.predictor.lags
        self.means = pd.DataFrame(past).mean().to_numpy()
        self.weights = np.array([_autoregression(series, lags) for series in (past - self.means).T])

    def forecast(self, outlook: Outlook) -> Float[np.ndarray, "step node"]:
        lags = self.weights.shape[1] - 1
        path = np.pad(outlook.rest[outlook.recent, : outlook.nodes] - self.means, [(lags, 0), (0, 0)])
        for now in np.flatnonzero(np.isnan(path).any(axis=1)):
            predicted = self.weights[:, 0] + np.einsum("nk,kn->n", self.weights[:, 1:], path[now - lags : now][::-1])
            path[now] = np.where(np.isnan(path[now]), predicted, path[now])
        return outlook.restored(path[None, lags:] + self.means)[0]


def _autoregression(series: Float[np.ndarray, " sample"], lags: int) -> Float[np.ndarray, " 1+lag"]:
    """The offset, and then the weights from lag 1. Gaps or a short series lower the order."""
    for most in range(min(lags, len(series) - 1), 0, -1):
        rows = sliding_window_view(series, most + 1)[:, ::-1]
        if len(rows := rows[~np.isnan(rows).any(axis=1)]) >= _ROWS_A_LAG * most:
            break
    else:
        return np.zeros(1 + lags)
    unit = max(np.abs(rows).max(), 1e-300)
    values, columns = rows[:, 0] / unit, np.column_stack([np.ones(len(rows)), rows[:, 1:] / unit])
    fits = [np.linalg.lstsq(columns[:, : order + 1], values)[0] for order in range(most + 1)]
    squares = np.array([np.mean((values - columns[:, : len(fit)] @ fit) ** 2) for fit in fits])
    best = fits[np.argmin(len(rows) * np.log(squares + 1e-24) + 2 * np.arange(most + 1))]
    return np.pad(np.append(unit * best[0], best[1:]), (0, 1 + lags - len(best)))


def fitted_rows(posterior: Posterior, part: Aligned, y: Data, u: Data | None) -> int:
    """How many samples were inferred from. They are recognised as they were then, before any times were rounded."""
    if not posterior.continuous:
        return fitted_samples(posterior, part.values)
    (training,) = aligned(posterior, y, u)
    fitted = fitted_samples(posterior, training.values)
    return int(part.slots[training.slots < fitted].max(initial=-1)) + 1


def spread_origins(posterior: Posterior, part: Aligned, fitted: int, steps: int, start: Hashable, most: int) -> Origins:
    samples = len(part.values)
    needed = max(posterior.lags) + (posterior.settings["detrend"] == "difference")
    if start is not None:
        first = int(window(part, start, None)[1][0])
    else:
        first = max(fitted if 0 < fitted <= samples - steps else samples // 2, needed)
    if first < needed or first + steps > samples:
        raise InputError(
            f"a backtest needs {needed} samples before its start and {steps} from there on, "
            f"and y has {min(first, samples)} and {max(samples - first, 0)}"
        )
    gaps = np.append(0, np.isnan(part.values[:, len(posterior.nodes) :]).any(axis=1).cumsum())
    every = np.arange(first, samples - steps + 1)
    every = every[gaps[every + steps - 1 + fast_inputs(posterior).any()] == gaps[every]]
    if not every.size:
        raise InputError(f"the inputs are missing within each run of {steps} samples, so nothing can be forecast")
    return every[np.linspace(0, len(every) - 1, min(most, len(every))).round().astype(int)]


def _scores(parts: Float[np.ndarray, "6 origin row"]) -> dict[str, np.ndarray]:
    """All over the same outcomes. NaN where there is none."""
    (actual, estimate, naive, own_past, lower, upper), scored = parts, ~np.isnan(parts).any(axis=0)
    counts = scored.sum(axis=0)

    def mean(values: Float[np.ndarray, "origin row"]) -> Float[np.ndarray, " row"]:
        return np.sum(values, axis=0, where=scored) / np.where(counts > 0, counts, np.nan)

    forecasts = {"rmse": estimate, "naive_rmse": naive, "own_past_rmse": own_past}
    with np.errstate(over="ignore", invalid="ignore"):
        errors = {name: np.sqrt(mean((forecast - actual) ** 2)) for name, forecast in forecasts.items()}
        inside = mean((lower <= actual) & (actual <= upper))
        return errors | {"coverage": inside, "width": mean(upper - lower), "forecasts": counts}
