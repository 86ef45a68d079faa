"""A large network's result lists few pairs. The limit is lowered here, so that the dense result can be the oracle."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from joint_systems import REGRESSION
from oracles import wide, with_warnings
from scipy.special import expit

from jaxvbnet import Network, infer, load
from jaxvbnet._api.network import posterior_of
from jaxvbnet._cli.shared.describing import describe_network
from jaxvbnet._numerics.ranking import highest
from jaxvbnet._results import odds
from jaxvbnet._results.odds import LinkOdds

Y = wide(0)[0] * (np.arange(40) != 7)
ALLOWED = np.ones((40, 40), bool)
ALLOWED[0, 20:23] = ALLOWED[1, 12:] = False
OPTIONS = {"lags": 4, "screen": True, "processes": 1, "allowed": ALLOWED}


@pytest.fixture
def sparse(monkeypatch):
    def inferred(y=Y, **options):
        with monkeypatch.context() as patch:
            patch.setattr(odds, "ALL_PAIRS", 10)
            patch.setattr(odds, "RUNNERS_UP", 3)
            return with_warnings(infer, y, **OPTIONS | options)[0]

    return inferred


@given(
    arrays(float, 60, elements=st.sampled_from([-np.inf, np.inf, -800.0, 3.0]) | st.floats(-30, 0)),
    arrays(bool, 60),
    st.floats(-35, 5),
)
def test_a_sparse_row_keeps_what_decides_a_result(row, constant, cutoff):
    varies = ~constant | (np.arange(60) % 4 > 0)
    row = np.where(varies, row, -np.inf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(odds, "ALL_PAIRS", 10)
        patch.setattr(odds, "RUNNERS_UP", 3)
        kept = LinkOdds.of(row, np.array([5, 9]), varies)
    back = kept.row(varies)
    exact = (row > 0) | np.isinf(row) | np.isin(np.arange(60), [5, 9])
    np.testing.assert_array_equal(back[exact], row[exact])
    np.testing.assert_array_equal(np.isinf(back), np.isinf(row))
    np.testing.assert_array_equal(np.sort(back)[-3:], np.sort(row)[-3:])
    assert expit(back).sum() == pytest.approx(expit(row).sum())
    np.testing.assert_array_equal(kept.at(np.arange(60), varies), back)
    np.testing.assert_array_equal(kept.above(cutoff, varies), np.flatnonzero(back > cutoff))
    values = np.repeat(*kept.counted(50, varies))
    np.testing.assert_array_equal(np.sort(values[values > -np.inf]), np.sort(back[:50][back[:50] > -np.inf]))


@pytest.mark.parametrize("count", [0, 1, 7, 40, 5000])
@pytest.mark.parametrize("share", [0.001, 0.9])
def test_the_highest_of_many_scores_are_those_of_a_full_sort(count, share):
    rng = np.random.default_rng(0)
    scores = np.where(rng.random(4099) < share, rng.standard_normal(4099), rng.choice([np.nan, -np.inf], 4099))
    scores[-1] = 9
    np.testing.assert_array_equal(np.sort(-scores[highest(scores, count)]), np.sort(-scores)[:count])


@pytest.mark.slow
def test_copies_get_the_same_odds_in_a_sparse_result(sparse):
    network = sparse(
        np.column_stack([Y[:, :39], -2 * Y[:, 5]]),
        allowed=None,
        model=REGRESSION,
        cautious=False,
        average=False,
        nonlinear=False,
        noise="gaussian",
    )
    others = np.delete(np.arange(39), 5)
    assert network.probability[others, 5].max() > 0.3
    np.testing.assert_array_equal(network.log_odds[others, 5], network.log_odds[others, 39])


@pytest.mark.parametrize("cautious", [False, True])
def test_a_sparse_result_reports_what_the_dense_one_does(sparse, cautious):
    network, dense = sparse(cautious=cautious), with_warnings(infer, Y, **OPTIONS, cautious=cautious)[0]
    assert np.median([len(fit.odds.values) for fit in posterior_of(network).fits]) < 20
    pd.testing.assert_frame_equal(network.links(), dense.links(), rtol=1e-3 if cautious else 0, atol=0)
    np.testing.assert_array_equal(np.isinf(network.log_odds), np.isinf(dense.log_odds))
    np.testing.assert_allclose(
        network.probability.sum(axis=1), dense.probability.sum(axis=1), atol=0.01 if cautious else 1e-6
    )
    for rate in (0.01, 0.05):
        lenient, expected = (own.with_threshold(false_discovery_rate=rate) for own in (network, dense))
        np.testing.assert_array_equal(lenient.adjacency, expected.adjacency)
    assert len(network.links(all_pairs=True)) == 40 * 39


def test_a_sparse_result_is_saved_and_resumed(sparse, tmp_path):
    network = sparse(checkpoint=tmp_path / "run.db")
    network.save(tmp_path / "result.npz")
    resumed = with_warnings(infer, Y, **OPTIONS, checkpoint=tmp_path / "run.db")[0]
    for other in (load(tmp_path / "result.npz"), resumed):
        np.testing.assert_array_equal(other.log_odds, network.log_odds)


@pytest.mark.slow
def test_tables_thresholds_and_files_need_no_matrix_of_all_pairs(sparse, tmp_path):
    """Copies of a small network, side by side. A matrix of booleans would take 100 MB."""
    small, copies = posterior_of(sparse(allowed=None)), 250

    def tiled(record, *names):
        return replace(record, **{name: np.tile(getattr(record, name), copies) for name in names})

    fits = [
        replace(fit, sources=fit.sources + first, odds=replace(fit.odds, listed=fit.odds.listed + first))
        for first in range(0, 40 * copies, 40)
        for fit in small.fits
    ]
    point = tiled(small.operating_point, "centre", "scale", "levels", "offsets", "rows", "sd_over_scale")
    diagnostics = tiled(small.diagnostics, *vars(small.diagnostics))
    nodes = tuple(range(len(fits)))
    network = Network(replace(small, nodes=nodes, fits=tuple(fits), operating_point=point, diagnostics=diagnostics))
    tracemalloc.start()
    try:
        assert len(network.links()) == copies * len(Network(small).links())
        assert len(network.with_threshold(false_discovery_rate=0.1).links()) > len(network.links())
        assert len(network.diagnostics()) == len(network.fits()) == len(network.noise()) == 10_000
        assert "nodes=10000" in repr(network)
        assert describe_network(network).startswith(f"Found {len(network.links())} links")
        network.save(tmp_path / "large.npz")
        assert len(load(tmp_path / "large.npz").nodes) == 10_000
        assert tracemalloc.get_traced_memory()[1] < 70e6
    finally:
        tracemalloc.stop()
