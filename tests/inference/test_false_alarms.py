"""Networks of the regression's own kind that look, by chance or through one slow mode, like something else."""

import numpy as np
import pytest
from oracles import design_of, with_warnings

from jaxvbnet import Model, infer
from jaxvbnet._model.residuals import Residuals
from jaxvbnet._model.terms.curves import Curves
from jaxvbnet._selection import driver, on_grid
from jaxvbnet._sweep.setting import Case
from jaxvbnet.simulation import Setting, random_network


class SearchedError(Exception):
    pass


@pytest.fixture(autouse=True)
def search_raises(monkeypatch):
    def search(*_):
        raise SearchedError

    monkeypatch.setattr(driver, "joint_estimate", search)


def drawn(number, samples=200, snr=10, seed=7):
    case = Case(Setting("random", random_network, samples, snr=snr), samples, seed, number, snr)
    found = case.drawn()
    return found.system, *found.seen.as_given


@pytest.mark.slow
def test_a_drift_that_is_the_networks_own_keeps_its_links():
    system, y, u = drawn(14)
    assert np.abs(np.linalg.eigvals(system.a)).max() > 0.999
    network, said = with_warnings(infer, y, u, allowed_inputs=system.input_links)
    assert "detrend" in said
    assert not np.any(network.adjacency & ~system.links)
    assert network.adjacency.sum() > system.links.sum() / 2


@pytest.mark.parametrize("checkpoint", [False, True])
def test_links_that_rest_on_a_trend_start_the_joint_search(checkpoint, tmp_path, monkeypatch):
    """A checkpoint must not answer for the data without the trend with its records of the whole."""
    monkeypatch.setattr(on_grid, "suggests_joint_terms", lambda _: False)
    monkeypatch.setattr(on_grid, "hints_at_sensor_noise", lambda _: False)
    y = np.random.default_rng(0).standard_normal((400, 5)) + np.outer(np.linspace(-3, 3, 400), [1, -1, 2, 1, -2])
    with pytest.raises(SearchedError):
        with_warnings(infer, y, model=Model(lags=8), checkpoint=tmp_path / "run.db" if checkpoint else None)


@pytest.mark.slow
def test_strong_lagged_links_are_not_given_up_for_one_correlated_pair(monkeypatch):
    system, y, u = drawn(89)
    with pytest.raises(SearchedError):
        with_warnings(infer, y, u, allowed_inputs=system.input_links)
    monkeypatch.setattr(on_grid, "is_mostly_lagged", lambda _: False)
    network, _ = with_warnings(infer, y, u, allowed_inputs=system.input_links)
    assert "Pairs come from partial correlations" in network.summary()


@pytest.mark.slow
def test_a_resonance_that_inputs_drive_is_not_taken_out_as_a_cycle():
    system, y, u = drawn(23, samples=85, snr=np.inf, seed=0)
    network = infer(y, u, allowed_inputs=system.input_links)
    assert network.cycles().empty
    np.testing.assert_array_equal(network.adjacency, system.links)
    asked, _ = with_warnings(infer, y, u, model=Model(allowed_inputs=system.input_links, cycles=True))
    assert not asked.cycles().empty


@pytest.mark.parametrize("samples", [10_000, 30_000], ids=["tested whole", "tested in part"])
@pytest.mark.parametrize("values", [2, 3])
def test_a_channel_needs_three_values_to_show_a_curve(samples, values):
    rng = np.random.default_rng(0)
    x = rng.choice([-1.0, 2.0, 0.0][:values], samples)
    y = np.column_stack([x, np.roll(x, 1) ** 2 + rng.standard_normal(samples)])
    assert Curves.is_indicated(Residuals(design_of([y], (3,)), [], np.ones(2, bool))) == (values == 3)
