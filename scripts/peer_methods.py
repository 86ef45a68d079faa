"""Other tools' scores for each [target, source] pair, and the settings to try. All are told the inputs' wiring."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import extra
from numpy.lib.stride_tricks import sliding_window_view

Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from the nodes and inputs, and a [node, channel] mask


def pcmci(series: np.ndarray, allowed: np.ndarray, lags: int, alpha: float) -> np.ndarray:
    """The largest partial correlation over the lags, since p-values round to zero."""
    nodes, frame = len(allowed), extra("tigramite.data_processing").DataFrame(series)
    assumed = {channel: {} for channel in range(series.shape[1])}
    for node, sources in enumerate(allowed):
        assumed[node] = {(int(source), -lag): "-?>" for source in np.flatnonzero(sources) for lag in range(1, lags + 1)}
    method = extra("tigramite.pcmci").PCMCI(frame, extra("tigramite.independence_tests.parcorr").ParCorr())
    result = method.run_pcmci(link_assumptions=assumed, tau_min=1, tau_max=lags, pc_alpha=alpha)
    return np.abs(np.nan_to_num(result["val_matrix"][:nodes, :nodes, 1:])).max(axis=2).T


def granger(series: np.ndarray, allowed: np.ndarray, lags: int) -> np.ndarray:
    """The F statistic of one source's lags, given all the others'. Zero if there are too few samples."""
    scores = np.zeros((len(allowed), len(allowed)))
    for node, (y, past, owner) in enumerate(_regressions(series, allowed, lags)):
        if len(y) > len(owner) + 1:
            fit = extra("statsmodels.api").OLS(y, np.column_stack([past, np.ones(len(y))])).fit()
            for source in range(len(allowed)):
                scores[node, source] = fit.f_test(np.eye(len(owner), len(owner) + 1)[owner == source]).fvalue
    return np.nan_to_num(scores)


def lasso(series: np.ndarray, allowed: np.ndarray, lags: int, alpha: float) -> np.ndarray:
    """The norm of a source's coefficients."""
    scores = np.zeros(allowed.shape)
    for node, (y, past, owner) in enumerate(_regressions(series, allowed, lags)):
        np.add.at(scores[node], owner, extra("sklearn.linear_model").Lasso(alpha).fit(past, y).coef_ ** 2)
    return np.sqrt(scores[:, : len(allowed)])


def _regressions(series: np.ndarray, allowed: np.ndarray, lags: int) -> Iterator[tuple[np.ndarray, ...]]:
    """For each node: its standardised samples, their past, and the channel of each column of that."""
    windows = sliding_window_view((series - series.mean(axis=0)) / series.std(axis=0), lags + 1, axis=0)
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
