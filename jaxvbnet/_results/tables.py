"""A result as tables: its links, its fits and its diagnostics."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.special import expit

from jaxvbnet._data.timeline import UNEVEN
from jaxvbnet._results.comparison import Entry
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.odds import Sources
from jaxvbnet._results.posterior import Posterior


def links(posterior: Posterior, *, input_links: bool = False, all_pairs: bool = False) -> pd.DataFrame:
    """The reported links, strongest first.

    Args:
        input_links: Also list the links from inputs.
        all_pairs: Also list the pairs below the threshold. Outside the fitted structure, their coefficient and lag
            are missing.

    Returns:
        A row for each link: `source`, `target`, `probability`, `log_odds`, the largest `coefficient` and its `lag`,
        which is 0 for a link that acts most within one sample. For data with dates, `lag_text` gives the lag in words,
        such as "1 quarter". Pairs of unknown direction are in `undirected_links`.
    """
    count = len(posterior.channels if input_links else posterior.nodes)
    if all_pairs:
        chosen = (np.delete(np.arange(count), target) for target in range(len(posterior.nodes)))
    else:
        chosen = (sources[sources < count] for sources in posterior.reported())
    table = link_table(posterior, chosen)
    return table.assign(lag_text=lags_in_words(posterior, table.lag)) if posterior.operating_point.dated else table


def link_table(posterior: Posterior, chosen: Iterable[Sources]) -> pd.DataFrame:
    """Of the links from these sources into each node."""
    rows = [
        (
            fit.odds.at(sources, posterior.varies).astype(float),
            sources,
            np.full(len(sources), target),
            *posterior.peaks(target, sources),
        )
        for target, (fit, sources) in enumerate(zip(posterior.fits, chosen, strict=True))
    ]
    columns = list(map(np.concatenate, zip(*rows, strict=True)))
    strongest_first = np.argsort(-columns[0], kind="stable")
    log_odds, sources, targets, coefficient, lag = (column[strongest_first] for column in columns)
    return pd.DataFrame(
        {
            "source": posterior.names(sources),
            "target": posterior.names(targets),
            "probability": expit(log_odds),
            "log_odds": log_odds,
            **peak_columns(coefficient, lag),
        }
    )


def peak_columns(coefficient: Float[np.ndarray, " link"], lag: Int[np.ndarray, " link"]) -> dict[str, ArrayLike]:
    """What `Posterior.peaks` gives, but missing where nothing was fitted. The lags stay whole numbers."""
    missing = np.isnan(coefficient) | ((coefficient == 0) & (lag == 0))
    lags = pd.arrays.IntegerArray(lag, missing) if missing.any() else lag
    return {"coefficient": np.where(missing, np.nan, coefficient), "lag": lags}


def lags_in_words(posterior: Posterior, lags: pd.Series) -> pd.Series:
    """In samples, if the experiments differ in their time step."""
    steps = posterior.operating_point.steps
    clock = Clock(1, dated=False) if steps.max() > (1 + UNEVEN) * steps.min() else Clock.of(posterior)
    return _in_words(clock, lags.astype(float) * clock.step)


def with_text(table: pd.DataFrame, column: str, posterior: Posterior, experiment: int = 0) -> pd.DataFrame:
    """For data with dates, whose durations are in seconds, a last column gives those of `column` in words."""
    clock = Clock.of(posterior, experiment)
    return table.assign(**{f"{column}_text": _in_words(clock, table[column])}) if clock.dated else table


def _in_words(clock: Clock, durations: pd.Series) -> pd.Series:
    """Missing where the duration is. Each value is worded once, since a table can hold every pair."""
    return durations.map({duration: clock.words(duration) for duration in durations.dropna().unique()})


def fits(posterior: Posterior) -> pd.DataFrame:
    """How each node's fit went.

    Returns:
        A row for each `node`: whether it `converged`, and in how many `iterations`. `bound` is the variational lower
        bound on the log evidence of the standardised data; under "keb" it is the maximised log likelihood less the BIC
        penalty. `acceptance` and `min_acceptance` are the sampler's rates over the node's links, and NaN where nothing
        was sampled. The joint model is one fit of all nodes, without a bound or a sampler: `converged` is that fit's,
        `iterations` is 0, and the rest is NaN.
    """
    rates = [fit.acceptance if fit.acceptance.size else np.array([np.nan]) for fit in posterior.fits]
    return pd.DataFrame(
        {
            "node": list(posterior.nodes),
            "converged": [fit.converged for fit in posterior.fits],
            "iterations": [fit.iterations for fit in posterior.fits],
            "bound": [fit.bound for fit in posterior.fits],
            "acceptance": [rate.mean() for rate in rates],
            "min_acceptance": [rate.min() for rate in rates],
        }
    )


def diagnostics(posterior: Posterior) -> pd.DataFrame:
    """The tests of the model's assumptions.

    Returns:
        A row for each `node`: whether its residuals are `white` and `uncorrelated` with the others', and whether it is
        `stable`. Then come the figures behind these: the largest `autocorrelation`; the largest `correlation`, and the
        node that it is `correlated_with`; the `rows` that its fit used; and how many of its values were `missing` or
        `spikes`.
    """
    return posterior.diagnostics.table(posterior.nodes)


def comparison(posterior: Posterior) -> pd.DataFrame:
    """The models that were weighed against each other. Empty for a result that an earlier release saved.

    Returns:
        A row for each `estimator`: whether it was `chosen`, its `score`, and any `reason` why it was not fitted or not
        believed. The score says how well it would predict new data: its log density less one for each parameter, in
        nats for each value of the standardised nodes. It is NaN for a model that was not fitted or had none to beat.
    """
    return pd.DataFrame(list(posterior.comparison), columns=list(Entry._fields)).astype(
        {"score": float, "chosen": bool}
    )


def backward_path(posterior: Posterior, node: Hashable) -> pd.DataFrame:
    """The `bound` of each structure that backward selection tried for `node`, and the source that it had `removed`.

    The first row has all sources, or the shortlist if the network was screened. Under "search" it has the chosen
    structure, and the other rows are fitted to about one nat. A joint result has one row, with a bound of NaN.
    """
    fit = posterior.fits[posterior.node(node)]
    removed = pd.Series([None, *posterior.names(fit.removed)], dtype=object)
    return pd.DataFrame({"removed": removed, "bound": fit.path_bounds})
