"""Faults that real recordings have. The sizes are few, because each one compiles."""

import numpy as np
import pandas as pd
import pytest
from joint_systems import REGRESSION
from oracles import CHAIN_LINKS, chain, design_of, lagged, with_warnings
from scipy.signal import lfilter

from jaxvbnet import InputError, infer, stability
from jaxvbnet._data.recordings import gather
from jaxvbnet._data.transforms.scaling import standardised
from jaxvbnet._model.specification import RowWeights
from jaxvbnet._regression import conclude
from jaxvbnet._regression.odds.temper import with_busy_sources_discounted
from jaxvbnet._regression.statistics.weighted import weighted_statistics
from jaxvbnet._variational.kernels.tc import basis

SEEDS = pytest.mark.parametrize("seed", range(3))


def fit(y, u=None, **options):
    u = np.random.default_rng(9).standard_normal(len(y)) if u is None else u
    return with_warnings(infer, y, u, **{"lags": 5} | options)


def noise(seed, samples=600):
    return np.random.default_rng(seed).standard_normal((samples, 4))


def links(network):
    return [(source, target) for target, source in np.argwhere(network.adjacency).tolist()]


@SEEDS
@pytest.mark.parametrize("share", [0.03, 0.25])
def test_scattered_gaps_invent_no_links(seed, share):
    y, u = chain(seed, 3000, gain=2)
    gone = np.random.default_rng(seed).random(y.shape) < share
    network, said = fit(np.where(gone, np.nan, y), u)
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    assert network.coefficients()[1, 0, 0] == pytest.approx(2, abs=0.1)
    assert said.startswith(f"{gone.sum()} values")
    assert network.diagnostics().missing.tolist() == gone.sum(axis=0).tolist()


@SEEDS
@pytest.mark.parametrize("method", ["search", "backward"])
@pytest.mark.slow
def test_a_long_gap_costs_only_the_fits_that_need_it(seed, method):
    """Through the gap in node 1, node 0 could stand in for it."""
    y, u = chain(seed, 2000)
    y[500:1500, 1] = np.nan
    network, _ = fit(y, u, method=method)
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    np.testing.assert_allclose(network.diagnostics().rows, [2000, 1000, 1000, 2000], atol=10)


def test_an_empty_column_is_named():
    y, u = chain(0)
    y[:, 3] = np.nan
    network, said = fit(y, u)
    assert "empty columns say nothing about links, and get none: 'y3'" in said
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)


@pytest.mark.parametrize("offset_variance", [np.inf, 0.3])
def test_weighted_products_match_generalised_least_squares(offset_variance):
    parts, rng = [noise(0, 30), noise(1, 20) + 2], np.random.default_rng(2)
    data, rows = (
        standardised(parts),
        [rng.random((len(part), 4)) * (np.arange(len(part)) >= 3)[:, None] for part in parts],
    )
    weighting = RowWeights(rows, np.full(4, offset_variance), np.full(4, 0.5))
    found = weighted_statistics(design_of(parts, (3, 3)), weighting, 1, np.arange(4), basis(3))

    table = np.vstack(
        [np.c_[lagged(p / data.scale, 3).cumsum(2).reshape(-1, 12), p[3:, 1] / data.scale[1]] for p in parts]
    )
    experiment = np.repeat([0, 1], [27, 17])
    covariance = np.diag(1 / np.concatenate([own[3:, 1] for own in rows]))
    covariance += min(offset_variance, 1e6) * (experiment[:, None] == experiment) + 1e6
    expected = 0.5 * table.T @ np.linalg.solve(covariance, table)
    np.testing.assert_allclose(found.gram.reshape(12, 12), expected[:12, :12], atol=1e-4)
    np.testing.assert_allclose(np.append(found.cross, found.sum_of_squares), expected[12], atol=1e-4)


@SEEDS
@pytest.mark.slow
def test_fifteen_samples_of_eight_nodes_give_low_probabilities(seed):
    network, _ = with_warnings(infer, np.random.default_rng(seed).standard_normal((15, 8)))
    assert network.probability.max() < 0.8
    assert network.probability.mean() < 0.1


def test_experiments_of_unequal_length_are_matched_by_name():
    y, u = zip(*(chain(seed, samples) for seed, samples in enumerate([30, 50, 80])), strict=True)
    frames = [
        pd.DataFrame(part, columns=list("abcd"))[list(order)]
        for part, order in zip(y, ["abcd", "dcba", "badc"], strict=True)
    ]
    np.testing.assert_array_equal(fit(frames, list(u))[0].log_odds, fit(list(y), list(u))[0].log_odds)


def test_a_huge_scale_or_offset_changes_no_link():
    y, u = chain(0)
    np.testing.assert_allclose(
        fit(y * [1e6, 1, 1, 1] + [0, 1e9, 0, 0], u)[0].log_odds, fit(y, u)[0].log_odds, atol=1e-3
    )


@SEEDS
@pytest.mark.parametrize("remedy", ["linear", "difference"])
def test_trends_and_walks_are_named_with_their_remedy(seed, remedy):
    y = noise(seed) + np.linspace(0, 6, 600)[:, None] if remedy == "linear" else noise(seed).cumsum(axis=0)
    network, said = fit(y, average=False, nonlinear=False, model=REGRESSION)
    assert f"detrend='{remedy}'" in said
    assert not network.diagnostics().stable.all()
    network, said = fit(y, detrend=remedy)
    assert (links(network), said) == ([], "")


@SEEDS
@pytest.mark.slow
def test_the_default_links_no_independent_walks(seed):
    network, _ = fit(noise(seed).cumsum(axis=0), average=False, nonlinear=False)
    assert network.pair_probability.max() < network.threshold


def test_a_straight_line_leaves_a_constant():
    y = noise(0)
    y[:, 2] = 0.1 * np.arange(600)
    assert "get none: 'y2'" in fit(y, detrend="linear")[1]


def test_skipped_times_are_gaps_and_shuffled_ones_are_sorted():
    frame = pd.DataFrame(noise(0, 40), index=pd.date_range("2024-01-01", periods=40, freq="MS"))
    expected = np.where(np.isin(np.arange(40), [9, 10, 30])[:, None], np.nan, frame)
    untidy = frame.drop(frame.index[[9, 10, 30]]).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(gather(untidy, None).experiments[0], expected)


def test_uneven_times_are_named_and_can_be_resampled():
    frame = pd.DataFrame({"a": [1.0, 2, 4, 5, 6, 7]}, index=pd.Index([0, 0.9, 1.3, 2, 4.4, 5], name="time"))
    assert "uneven at 0.9" in gather(frame, None).uneven[0]
    np.testing.assert_array_equal(gather(frame, None, 1).experiments[0][:, 0], [1, 3, 5, np.nan, 6, 7])
    dated = frame.set_axis(pd.to_timedelta(frame.index, unit="h"))
    np.testing.assert_array_equal(gather(dated, None, "1h").experiments, gather(frame, None, 1).experiments)
    with pytest.raises(InputError, match="a duration such as"):
        gather(dated, None, 1)


@SEEDS
@pytest.mark.parametrize("difference", [0, 1e-3])
def test_near_copies_share_the_doubt_and_are_named(seed, difference):
    y = noise(seed)
    y[1:, 2] += 0.8 * y[:-1, 0]
    y[:, 1] = y[:, 0] + difference * y[:, 1]
    network, said = fit(y)
    assert "'y0' and 'y1' (1.00) are nearly copies" in said
    np.testing.assert_allclose(network.probability[2, :2], 0.5, atol=0.25)
    assert links(network) == []


@SEEDS
@pytest.mark.slow
def test_a_hidden_common_cause_is_named_and_a_true_link_survives_it(seed):
    y = noise(seed)
    y[:, :2] += noise(seed + 10)[:, :1]
    y[1:, 1] += 0.7 * y[:-1, 3]
    assert (3, 1) in links(fit(y)[0])
    network, said = fit(y, model=REGRESSION)
    assert "'y0' and 'y1'" in said
    assert "hidden common cause" in said
    assert network.diagnostics().uncorrelated.tolist() == [False, False, True, True]
    assert "Uncorrelated between nodes: NO, for 'y0', 'y1'" in network.summary()
    assert links(network) == [(3, 1)]
    assert network.probability[1, 3] < 0.995


def test_a_source_of_several_confounded_nodes_counts_for_less(monkeypatch):
    y = noise(0)
    y[1:, 1:] += 0.7 * y[:-1, :1]
    fits, capped = [], conclude.capped
    monkeypatch.setattr(conclude, "capped", lambda last, nodes: fits.append(last) or capped(last, nodes))
    network = fit(y)[0]
    discounted = with_busy_sources_discounted(fits[0], np.array([True, True, True, False]))
    np.testing.assert_allclose(
        [node.odds.values[0] for node in discounted.nodes[1:]], network.log_odds[1:, 0] / np.sqrt([2, 2, 1])
    )


@SEEDS
@pytest.mark.slow
def test_a_link_faster_than_the_sampling_is_a_sure_pair_and_a_regression_sees_it_only_by_tempering(seed):
    y = lfilter([1], [1, -0.5], noise(seed), axis=0)
    y[:, 1] += 0.6 * y[:, 0]
    network, said = fit(y)
    assert (network.undirected_links()[["first", "second"]].to_numpy().tolist(), said) == ([["y0", "y1"]], "")
    probability = fit(y, model=REGRESSION)[0].probability
    assert 0.75 < probability[1, 0] + probability[0, 1] < 1.1
    assert fit(y, cautious=False, model=REGRESSION)[0].probability.max() < 0.5


def test_a_cycle_beyond_the_lags_leaves_coloured_residuals():
    y = noise(0)
    y[:, 2] = lfilter([1], [1, 0, 0, 0, 0, 0, 0, -0.6], y[:, 2])
    network, said = fit(y, model=REGRESSION)
    assert "residuals of 'y2' are not white" in said
    assert network.diagnostics().autocorrelation[2] == pytest.approx(0.6, abs=0.1)


def test_growth_is_named():
    y = noise(0)
    y[:, 2] = lfilter([1], [1, 1.012], y[:, 2])
    assert "unstable around 'y2'" in fit(y, average=False, nonlinear=False)[1]


@SEEDS
def test_clean_data_pass_every_check(seed):
    network, said = fit(*chain(seed))
    assert said == ""
    assert network.summary().splitlines()[1:] == [
        "Model: linear, with Gaussian noise",
        "White residuals: yes",
        "Uncorrelated between nodes: yes",
        "Stable, without trends: yes",
    ]


@SEEDS
def test_student_noise_finds_a_link_among_outliers(seed):
    y = noise(seed)
    y[1:, 1] += 0.4 * y[:-1, 0]
    y[np.random.default_rng(seed).random(y.shape) < 0.02] = 60
    assert links(fit(y, noise="gaussian", average=False, nonlinear=False)[0]) == []
    network, _ = fit(y)
    assert links(network) == [(0, 1)]
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.4, abs=0.12)
    assert network.diagnostics()[["spikes", "missing"]].to_numpy().sum() > 30


@SEEDS
@pytest.mark.slow
def test_a_square_has_no_linear_trace_and_is_found(seed):
    y = noise(seed)
    y[2:, 1] += 0.5 * y[:-2, 0] ** 2
    y[1:, 3] += 0.5 * y[:-1, 2]
    assert links(fit(y, nonlinear=False)[0]) == [(2, 3)]
    network, _ = fit(y)
    assert links(network) == [(0, 1), (2, 3)]
    assert np.argwhere(network.nonlinear).tolist() == [[1, 0]]
    assert network.links().set_index("source").lag["y0"] == 2
    assert network.coefficients()[3, 2, 0] == pytest.approx(0.5, abs=0.12)


def test_a_link_from_one_stretch_is_unstable():
    y = noise(0, 1200)
    y[1:, 1] += 0.5 * y[:-1, 0]
    y[101:200, 3] += 3 * y[100:199, 2]
    table, _ = with_warnings(stability, y, noise(1, 1200)[:, 0], resamples=12, lags=5, noise="gaussian", average=False)
    shares = table.set_index(["source", "target"]).stability
    assert shares["y0", "y1"] == 1
    assert 0.2 < shares["y2", "y3"] < 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "t"}, "noise must be one of"),
        ({"nonlinear": "yes"}, "True, False or None"),
        ({"average": True, "method": "keb"}, "needs the method 'search'"),
        ({"detrend": True}, "detrend must be one of"),
        ({"resample": 2}, "resampling needs times"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        infer(noise(0), **options)


@pytest.mark.slow
def test_a_channel_at_half_the_rate_is_named_and_invents_no_link():
    y, u = chain(0, 600, noise=0.2)
    y[::2, 0] = np.nan
    y[2:, 1] += 0.8 * chain(0, 600, noise=0.2)[0][:-2, 0]
    network, said = fit(y, u)
    assert "almost no sample of 'y0', 'y1' whose past is known" in said
    assert network.diagnostics().rows.min() > 100
    assert not network.input_adjacency[1].any()
    assert 0.8 < network.probability[1, 0] < 0.9
    assert network.adjacency[2, 1]


@pytest.mark.parametrize("value", [0, -9999])
def test_a_sensor_that_drops_out_is_taken_as_missing(value):
    y, u = chain(0, 600)
    y += 50
    y[[50, *range(150, 160)], 0] = value
    network, said = fit(y, u)
    assert f"'y0' is {value} in 11 rows" in said
    assert f"'y0' is {value} in 11 rows" in network.summary()
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.8, abs=0.1)
    assert not network.nonlinear.any()


def test_monday_follows_friday_if_no_weekend_was_recorded():
    days = pd.bdate_range("2024-01-01", periods=31).delete(17)
    recordings = gather(pd.DataFrame(noise(0, 30), days), None)
    assert (recordings.samples, recordings.missing.tolist(), recordings.steps) == ([31], [1] * 4, (86400,))


def test_a_line_is_removed_across_a_long_pause():
    time = pd.Index(np.r_[0:300, 2300:2600], name="time")
    y = pd.DataFrame(noise(0) + 0.05 * time.to_numpy()[:, None], time)
    network, _ = fit(y, pd.DataFrame(noise(1)[:, 0], time), detrend="linear")
    assert not links(network)
    np.testing.assert_allclose(network.noise_sd, 1, atol=0.1)


def test_rounding_does_not_decide_which_rows_are_averaged():
    def resampled(times, step):
        return gather(pd.DataFrame(noise(0), pd.Index(times, name="time")), None, step).experiments[0]

    np.testing.assert_array_equal(resampled(np.arange(600) / 10, 0.2), resampled(np.arange(600), 2))
