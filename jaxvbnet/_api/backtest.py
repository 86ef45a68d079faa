"""Forecasts from rolling origins, by the network itself or by refits."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxvbnet._api.refit import inferred_again, named_inputs
from jaxvbnet._data.frames import Data
from jaxvbnet._data.timeline import UNEVEN
from jaxvbnet._errors import InputError, check_count, warn
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import Aligned, one_experiment
from jaxvbnet._results.prediction.backtest import fitted_rows, forecasts_from, score_table, spread_origins
from jaxvbnet._results.prediction.forecasting import check_draws


def backtest(
    posterior: Posterior,
    y: Data,
    u: Data | None = None,
    *,
    steps: int = 1,
    start: Hashable = None,
    origins: int = 100,
    refits: int = 0,
    level: float = 0.9,
    draws: int = 400,
    seed: int = 0,
    experiment: int | None = None,
) -> pd.DataFrame:
    """Forecast `y` from many origins, each from the samples before it, and score the forecasts.

    Infer from the first part of a recording and pass the whole of it, or ask for `refits`. The inputs over each
    forecast count as known.

    Args:
        y: One experiment.
        u: Its inputs, if the network has any.
        steps: How far ahead each forecast goes.
        start: The label of the first row to forecast. By default it follows the data that were inferred from, if `y`
            holds their end, and otherwise lies halfway through `y`.
        origins: At most so many, spread evenly from there on.
        refits: Infer the network again so many times, with its own settings, from the samples of `y` before an origin:
            the first, and others spread evenly. Each takes about as long as `infer`, and forecasts until the next.
        level: Of the intervals. It and the other arguments are as for `forecast`.

    Returns:
        A row for each `node` and `step`, which `ahead` gives in words. `rmse` is the root mean squared error,
        `naive_rmse` that of repeating the last value, and `own_past_rmse` that of an autoregression on the node alone,
        fitted before `start` and at each refit, with the same logarithms, trends and cycles. `coverage` is the share
        of outcomes within their interval, `width` the intervals' mean width, and `forecasts` how many had an outcome
        to score. `held_out` is "yes" if no forecast is of data that its network was inferred from, "no" if some are,
        and "unknown" if `y` does not hold the end of those data, by which they are recognised.

    Warns:
        InferenceWarning: If the forecasts are of data that were inferred from, which flatters them.
    """
    check_count("steps", steps, least=1)
    check_count("origins", origins, least=1)
    check_count("refits", refits, least=0)
    check_draws(level, draws, seed)
    posterior.block(experiment or 0)  # for its check
    part = one_experiment(posterior, y, u, "a backtest runs through", even=True)
    fitted, options = fitted_rows(posterior, part, y, u), (steps, level, draws, seed)
    firsts = spread_origins(posterior, part, fitted, steps, start, origins)
    if refits:
        drives, runs = named_inputs(posterior, y, u, [part]), np.array_split(firsts, min(refits, len(firsts)))
        outcomes = [forecasts_from(_refit(posterior, part, drives, run[0]), part, run, *options, None) for run in runs]
        return score_table(posterior, np.concatenate(outcomes), experiment or 0).assign(held_out="yes")
    if seen := firsts[0] < fitted:
        warn(
            f"the network was inferred from the first {fitted} samples of y, so their forecasts flatter it; "
            "ask for refits, or infer from an earlier part and backtest on the whole"
        )
    table = score_table(posterior, forecasts_from(posterior, part, firsts, *options, experiment), experiment or 0)
    return table.assign(held_out="no" if seen else "yes" if fitted else "unknown")


def _refit(posterior: Posterior, part: Aligned, drives: list[pd.DataFrame] | None, origin: int) -> Posterior:
    try:
        refit = inferred_again(posterior, [part], drives, [origin], {})
    except InputError as error:
        raise InputError(f"the {origin} samples before an origin cannot be refitted: {error}") from error
    if posterior.continuous and abs(refit.dt / posterior.dt - 1) > UNEVEN:
        raise InputError(f"the first {origin} samples have another usual time step than the rest; start later")
    return refit
