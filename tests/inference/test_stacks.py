"""The inner products of a stack of nodes, against dense regressors."""

import numpy as np
import pytest
from oracles import chain, design_of, lagged

from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._regression.statistics import cache as accumulate
from jaxvbnet._regression.statistics.cache import StatisticsCache
from jaxvbnet._regression.statistics.stack import stack_of
from jaxvbnet._regression.task import Settings
from jaxvbnet._variational.dense.variational import DenseFitter
from jaxvbnet._variational.fit import TCFitter


def dense(series, lags, start, basis, node, channels):
    """The centred products of the regressors and the target. A missing past is at the mean of the full rows."""
    past = lagged(np.vstack([np.full((lags - start, 4), np.nan), series]), lags)[:, channels]
    past = np.where(np.isnan(past), past[lags - start :].mean(axis=0), past) @ basis[:lags, :lags]
    past = np.pad(past, [(0, 0), (0, 0), (0, len(basis) - lags)])
    both = np.column_stack([past.reshape(len(past), -1), series[start:, node]])
    return np.cov(both.T) * (len(both) - 1)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("fitter", [TCFitter(), DenseFitter()], ids=["running sums", "identity"])
@pytest.mark.parametrize(("separate", "lags"), [(False, (6, 6, 6)), (True, (6, 3, 1)), (False, (1, 1, 1))])
@pytest.mark.parametrize(("screen", "shared"), [(False, True), (True, True), (True, False)])
def test_each_slot_has_the_products_of_its_own_regression(fitter, separate, lags, screen, shared, monkeypatch):
    if not shared:
        monkeypatch.setattr(accumulate, "_SHARED_PAIRS", 0)
    design = design_of([chain(0, 600)[0], chain(1, 30)[0] + 5, chain(2, 9)[0]], lags, separate)
    cache = StatisticsCache(design, Settings(METHODS["backward"], fitter, 0, True, screen, False, False))
    lists = {1: np.array([1, 0, 3]), 2: np.array([3, 0, 2])}
    starts = [np.minimum([2, 1, 4], lags), np.array(lags)]
    found = stack_of(
        [cache.target(node, own, np.zeros(4)) for node, own in lists.items()], np.arange(4) < 2, starts
    ).regression
    assert (cache.products is not None) == shared
    for slot, (node, channels) in enumerate(lists.items()):
        parts = zip(design.experiments, lags, starts[slot], strict=True)
        blocks = np.array([dense(*part, cache.basis, node, channels) for part in parts])
        expected = blocks if separate else blocks.sum(axis=0, keepdims=True)
        np.testing.assert_allclose(found.gram[slot].ravel(), expected[:, :-1, :-1].ravel(), atol=1e-8)
        np.testing.assert_allclose(found.cross[slot].swapaxes(0, 1).ravel(), expected[:, -1, :-1].ravel(), atol=1e-8)
        assert found.sum_of_squares[slot] == pytest.approx(expected[:, -1, -1].sum())
        assert found.rows[slot] == 639 - starts[slot].sum() - 3
