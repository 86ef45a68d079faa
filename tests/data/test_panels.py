"""Many short experiments, whose offsets bias a plain regression."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import design_of, with_warnings

from jaxvbnet import infer
from jaxvbnet._model.offset_bias import OffsetBias, is_panel
from jaxvbnet._model.residuals import Equation, Residuals
from jaxvbnet._model.specification import RowWeights

STEP = np.array([[0.5, 0, 0, 0], [0.8, 0.5, 0, 0], [0, 0, 0.5, 0], [0, 0, -0.8, 0.5]])


def panel(seed, firms, years, shared=0.0):
    """The values, each firm's around levels of its own, and their noise."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((firms, years + 30, 4)) + shared * rng.standard_normal((firms, years + 30, 1))
    y = noise.copy()
    for year in range(1, years + 30):
        y[:, year] += y[:, year - 1] @ STEP.T
    return y[:, 30:] + 5 * rng.standard_normal((firms, 1, 4)), noise[:, 30:]


@pytest.mark.parametrize("share_used", [1, 0.7])
def test_the_lost_products_are_those_of_the_true_noise(share_used):
    y, noise = panel(0, 2000, 10, shared=0.7)
    used = (np.random.default_rng(1).random((2000, 10)) < share_used) & (np.arange(10) >= 2)
    design = design_of(list(y), (2,) * 2000)
    if share_used < 1:
        weights = RowWeights.plain(list(np.repeat(1.0 * used[:, :, None], 4, axis=2)))
        design = replace(design, specification=replace(design.specification, weights=weights))
    scale = design.dataset.scale
    responses = np.stack([STEP * scale / scale[:, None], 0 * STEP], axis=-1)[:, :, None]
    equations = [Equation(node, np.arange(4), responses[node]) for node in range(4)]
    lost = OffsetBias.of(Residuals(design, equations, np.ones(4, bool))).lost_products(design, 0, np.arange(4))
    own = noise[:, :, 0] * used / scale[0]
    centred = (own - own.sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)) * used
    products = [np.einsum("ft,ftc->c", centred[:, lag:], y[:, :-lag] / scale) for lag in (1, 2)]
    np.testing.assert_allclose(lost, -np.transpose(products), atol=0.1 * np.abs(lost).max())


@pytest.mark.parametrize(
    ("shape", "expected"), [((200, 10), True), ((40, 20), True), ((1, 6), False), ((9, 60), False)]
)
def test_only_many_short_experiments_are_corrected(shape, expected):
    assert is_panel(design_of(list(panel(0, *shape)[0]), (1,) * shape[0])) == expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_panel_gets_no_reverse_links_and_keeps_its_memory(seed):
    network, said = with_warnings(infer, list(panel(seed, 300, 12)[0]))
    np.testing.assert_array_equal(network.adjacency, (STEP != 0) & ~np.eye(4, dtype=bool))
    np.testing.assert_allclose(network.coefficients()[:, :, 0], STEP, atol=0.06)
    assert not said


@pytest.mark.slow
def test_a_copied_column_of_a_panel_makes_no_link():
    y = panel(0, 300, 12)[0]
    y[:, :, 1] = 2 * y[:, :, 0]
    network, _ = with_warnings(infer, list(y))
    assert network.adjacency[3, 2]
    assert not network.adjacency[2:, :2].any()
    assert not network.adjacency[:2, 2:].any()


@pytest.mark.slow
def test_backward_selection_stays_as_published():
    """Nickell's bias is about −(1 + ρ) / n."""
    network, _ = with_warnings(infer, list(panel(0, 300, 12)[0]), method="backward")
    assert network.coefficients()[0, 0, 0] < 0.42
