"""Other tools' scores for each [target, source] pair, and the settings to try. All are told the inputs' wiring."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from support.common import extra

Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from the nodes and inputs, and a [node, channel] mask
Tests = tuple[np.ndarray, np.ndarray]  # scores and p-values

_MISSING = -9.87654321e99


def pcmci(series: np.ndarray, allowed: np.ndarray, lags: int, alpha: float) -> np.ndarray:
    return pcmci_tests(series, allowed, lags, alpha)[0]


def granger(series: np.ndarray, allowed: np.ndarray, lags: int) -> np.ndarray:
    return granger_tests(series, allowed, lags)[0]


def pcmci_tests(series: np.ndarray, allowed: np.ndarray, lags: int, alpha: float) -> Tests:
    """The largest partial correlation over the lags, since p-values round to zero; and Bonferroni's p-value."""
    flag = _MISSING if np.isnan(series).any() else None
    frame = extra("tigramite.data_processing").DataFrame(np.nan_to_num(series, nan=_MISSING), missing_flag=flag)
    nodes = len(allowed)
    assumed: dict[int, dict] = {channel: {} for channel in range(series.shape[1])}
    for node, sources in enumerate(allowed):
        assumed[node] = {(int(source), -lag): "-?>" for source in np.flatnonzero(sources) for lag in range(1, lags + 1)}
    method = extra("tigramite.pcmci").PCMCI(frame, extra("tigramite.independence_tests.parcorr").ParCorr())
    result = method.run_pcmci(link_assumptions=assumed, tau_min=1, tau_max=lags, pc_alpha=alpha)
    sizes, chances = (result[name][:nodes, :nodes, 1:] for name in ("val_matrix", "p_matrix"))
    return np.abs(np.nan_to_num(sizes)).max(axis=2).T, np.fmin(lags * np.fmin.reduce(chances, axis=2).T, 1)


def granger_tests(series: np.ndarray, allowed: np.ndarray, lags: int) -> Tests:
    """The F test of one source's lags, given all the others'. Nothing is found if there are too few samples."""
    scores, chances = np.zeros((len(allowed), len(allowed))), np.ones((len(allowed), len(allowed)))
    for node, (y, past, owner) in enumerate(_regressions(series, allowed, lags)):
        if len(y) > len(owner) + 1:
            fit = extra("statsmodels.api").OLS(y, np.column_stack([past, np.ones(len(y))])).fit()
            for source in range(len(allowed)):
                test = fit.f_test(np.eye(len(owner), len(owner) + 1)[owner == source])
                scores[node, source], chances[node, source] = test.fvalue, test.pvalue
    return np.nan_to_num(scores), np.fmin(chances, 1)


def lasso(series: np.ndarray, allowed: np.ndarray, lags: int, alpha: float) -> np.ndarray:
    """The norm of a source's coefficients."""
    scores = np.zeros(allowed.shape)
    for node, (y, past, owner) in enumerate(_regressions(series, allowed, lags)):
        np.add.at(scores[node], owner, extra("sklearn.linear_model").Lasso(alpha).fit(past, y).coef_ ** 2)
    return np.sqrt(scores[:, : len(allowed)])


def _regressions(series: np.ndarray, allowed: np.ndarray, lags: int) -> Iterator[tuple[np.ndarray, ...]]:
    """For each node: its standardised samples, their past, and the channel of each column of that."""
    standard = (series - np.nanmean(series, axis=0)) / np.nanstd(series, axis=0)
    windows = sliding_window_view(standard, lags + 1, axis=0)
    windows = windows[~np.isnan(windows).any(axis=(1, 2))]
    for node, sources in enumerate(allowed):
        past = windows[:, sources, :-1].reshape(len(windows), -1)
        yield windows[:, node, -1], past, np.flatnonzero(sources).repeat(lags)


PEERS: dict[str, list[Scorer]] = {
    "PCMCI": [
        partial(pcmci, lags=lags, alpha=alpha) for lags, alpha in [(1, 0.2), (2, 0.2), (3, 0.02), (3, 0.2), (6, 0.2)]
    ],
    "Granger": [partial(granger, lags=lags) for lags in (1, 2, 3, 4, 6, 10)],
    "lasso": [
        partial(lasso, lags=lags, alpha=alpha) for lags in (1, 2, 3, 6, 10) for alpha in (0.001, 0.01, 0.04, 0.1)
    ],
}
