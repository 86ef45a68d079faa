import tracemalloc
from dataclasses import astuple, replace

import jax
import numpy as np
import pytest
from joint_systems import REGRESSION
from oracles import design_of, lagged, wide, with_warnings
from scipy.signal import lfilter
from scipy.stats import multivariate_normal, norm, spearmanr

from jaxvbnet import InputError, infer
from jaxvbnet._model.residuals import Equation
from jaxvbnet._model.specification import RowWeights
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._regression.screen import filters as screen
from jaxvbnet._regression.screen.screen import Screen

pytestmark = pytest.mark.slow

Y, LINKS = wide(0)
OFF_DIAGONAL = ~np.eye(40, dtype=bool)
PLAIN = {"noise": "gaussian", "nonlinear": False, "average": False, "cautious": False}


def screened(y, u=None, lags=4, **options):
    return infer(y, u, lags=lags, screen=True, **options)


def noise(samples=400, nodes=40):
    return np.random.default_rng(1).standard_normal((samples, nodes))


def parents(network, node):
    return np.flatnonzero(network.adjacency[node]).tolist()


@pytest.mark.parametrize("bank_of", [screen.quick_bank, screen.thorough_bank, screen.folded_bank])
def test_the_screen_matches_dense_gaussian_likelihoods(bank_of, monkeypatch):
    rng, lags, kinds = np.random.default_rng(0), 5, []
    used = np.arange(lags) < np.array([[5], [3]])
    series = lfilter([1], [1, -0.5], rng.standard_normal((2, 48, 3)), axis=1)  # two blocks, in three chunks
    residuals = np.pad(rng.standard_normal((2, 48 - lags, 2)) + series[:, 2:-3, :2] / 2, [(0, 0), (lags, lags), (0, 0)])
    pasts = np.array([lagged(block, lags) for block in series]) * used[:, None, None]
    build = screen._bank
    monkeypatch.setattr(screen, "_bank", lambda *given: kinds.append(given[:2]) or build(*given))
    bank = bank_of(np.einsum("erjt,erjs->ejts", pasts, pasts), used, rows=100)
    chunks = series.reshape(2, 3, 16, 3).transpose(1, 0, 3, 2)
    monkeypatch.setattr(screen, "_TILE", 2)
    found = jax.jit(screen.log_factors)(chunks, bank, residuals)
    listed = np.array([[2, 0], [1, 2]])
    some = jax.jit(screen.listed_log_factors)(chunks, bank, residuals, listed)
    np.testing.assert_allclose(some, np.take_along_axis(found, listed, 1), atol=1e-3)

    def log_factor(target, source, root):
        spreads = np.sqrt(0.03 + 20 / 100) * pasts[:, :, source] @ root
        return sum(
            multivariate_normal.logpdf(r, cov=np.eye(len(r)) + spread @ spread.T) - norm.logpdf(r).sum()
            for r, spread in zip(residuals[:, lags:-lags, target], spreads, strict=True)
        )

    roots, log_weights = kinds[0]
    for target, source in np.ndindex(2, 3):
        expected = np.max([log_factor(target, source, root) for root in roots] + log_weights)
        assert found[target, source] == pytest.approx(expected, abs=1e-3)


def test_screening_reports_what_the_whole_search_does_and_ranks_every_pair():
    network, whole = screened(Y), infer(Y, lags=4, screen=False)
    np.testing.assert_array_equal(network.adjacency, whole.adjacency)
    assert np.sum(network.adjacency != LINKS) <= 2
    np.testing.assert_allclose(network.coefficients(), whole.coefficients(), atol=0.2)
    unlinked = network.log_odds[OFF_DIAGONAL & ~LINKS]
    assert np.isfinite(unlinked).all()
    assert len(np.unique(unlinked)) > 0.99 * len(unlinked)
    assert spearmanr(unlinked, whole.log_odds[OFF_DIAGONAL & ~LINKS]).statistic > 0.7
    assert len(network.links(all_pairs=True)) == 40 * 39


def test_screening_switches_on_by_size():
    search, backward = METHODS["search"], METHODS["backward"]
    assert [search.screens(*size) for size in [(20, 20), (10, 80), (100, 20), (1000, 1)]] == [False, False, True, True]
    assert [backward.screens(channels, 20) for channels in (100, 101)] == [False, True]
    with pytest.raises(InputError, match="screen must be True, False or None"):
        infer(Y, screen="auto")


def test_a_shortlist_grows_for_a_target_with_many_parents():
    y = noise()
    y[1:, 0] += 0.6 * y[:-1, 10:22].sum(axis=1)
    assert parents(screened(y), 0) == list(range(10, 22))


def test_a_delayed_link_is_found_by_the_last_check():
    y = noise()
    y[17:, 3] += 0.6 * y[:-17, 25]
    y[1:, 3] += 0.5 * y[:-1, 30]
    links = infer(y, lags=20).links()  # screened by its size
    assert sorted(zip(links.source, links.target, links.lag, strict=True)) == [("y25", "y3", 17), ("y30", "y3", 1)]


def test_a_parent_that_shows_only_beside_another_is_found():
    y = noise()
    y[:, 6] = 0.8 * y[:, 5] + 0.6 * y[:, 6]
    y[1:, 0] += 2 * (y[:-1, 5] - 0.8 * y[:-1, 6])  # uncorrelated with node 6
    network, _ = with_warnings(screened, y, model=REGRESSION, **PLAIN)
    assert parents(network, 0) == [5, 6]


def test_copies_of_a_parent_share_the_doubt():
    y = noise()
    y[:, 9] = y[:, 8] + 1e-3 * y[:, 9]
    y[1:, 0] += y[:-1, [8, 20, 21]] @ [0.6, 1, 0.8]
    network, said = with_warnings(screened, y, **PLAIN)
    assert "'y8' and 'y9' (1.00) are nearly copies" in said
    assert parents(network, 0) == [20, 21]
    np.testing.assert_allclose(network.probability[0, 8:10], 0.5, atol=0.2)


def test_constraints_inputs_and_constants_hold_under_screening():
    y, u = Y.copy(), noise(nodes=2)
    y[1:, 2] += u[:-1, 1]
    y[:, 39] = 7
    allowed, required = np.ones((40, 40), bool), np.zeros((40, 40), bool)
    allowed[0], allowed[1, 2:], required[4, 30] = ~LINKS[0], False, True
    with pytest.warns(UserWarning, match="constant or empty columns"):
        network = screened(y, u, allowed=allowed, required=required)
    possible = allowed & OFF_DIAGONAL & (np.arange(40) != 39) & (np.arange(40) != 39)[:, None]
    np.testing.assert_array_equal(network.log_odds > -np.inf, possible)
    assert np.argwhere(network.log_odds == np.inf).tolist() == [[4, 30]]
    assert np.argwhere(network.input_adjacency).tolist() == [[2, 1]]


def test_separate_dynamics_are_screened_apart():
    first, second = noise()[:250], noise()[250:]
    first[1:, 0] += 0.45 * first[:-1, 33]
    second[1:, 0] -= 0.75 * second[:-1, 33]  # pooled, the two would cancel
    assert parents(screened([first, second], lags=[3, 2], dynamics="separate"), 0) == [33]


def test_long_memories_and_unequal_lags_leave_white_residuals():
    y = lfilter([1], [1, -0.95], noise(600), axis=0)
    laid_out = Screen(design_of([y[:300], y[300:]], (20, 4), separate=True))
    for errors in laid_out.residuals(laid_out.autoregressions([0]))[:, 20:300, 0]:
        assert errors.var() == pytest.approx(1, abs=0.3)
        assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.3


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("lags", "separate"), [((5, 5, 5), False), ((5, 2, 3), True)])
def test_the_screens_residuals_are_those_of_the_equations(lags, separate, weighted):
    rng, y = np.random.default_rng(0), noise(2500, 12)
    design = design_of([y[:2100], y[2100:2200], y[2200:]], lags, separate=separate)
    weights = RowWeights.plain([own * rng.random(own.shape) ** weighted for own in design.complete_rows()])
    if weighted:
        weights = replace(weights, tempering=rng.random(12))
        design = replace(design, specification=replace(design.specification, weights=weights))
    equations = [
        Equation(node, rng.permutation(12)[:terms], rng.standard_normal((terms, 3 if separate else 1, 5)))
        for node, terms in [(7, 2), (0, 0), (3, 11)]
    ]
    found = Screen(design).residuals(equations)
    for place, (node, columns, responses) in enumerate(map(astuple, equations)):
        parts = []
        for number, (series, count) in enumerate(zip(design.experiments, lags, strict=True)):
            own = weights.rows[number][:, node]
            past = np.pad(lagged(series, count)[:, columns], [(count, 0), (0, 0), (0, 0)])
            errors = series[:, node] - np.einsum("tcl,cl->t", past, responses[:, number * separate, :count])
            parts.append(own * (errors - np.average(errors, weights=own)))
        scale = np.sqrt(design.rows * weights.tempering[node] / np.sum(np.concatenate(parts) ** 2))
        for block, expected in zip(found[..., place], parts if separate else [np.concatenate(parts)], strict=True):
            np.testing.assert_allclose(block, np.pad(scale * expected, (0, len(block) - len(expected))), atol=1e-4)


def test_backward_selection_can_be_screened():
    network, _ = with_warnings(screened, Y, method="backward", integrator="quadrature")
    assert not (network.adjacency & ~LINKS).any()
    assert network.adjacency.sum() > 0.9 * LINKS.sum()


def test_the_products_of_all_channels_are_never_held():
    y = noise(nodes=120)
    tracemalloc.start()
    try:
        infer(y, lags=20)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * (120 * 20) ** 2
