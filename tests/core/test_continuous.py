"""The continuous-time model against a dense Gaussian, finite differences and SciPy's exponential."""

import numpy as np
import pytest
from scipy import linalg, stats

from jaxvbnet._continuous.likelihood.fit import fit
from jaxvbnet._continuous.likelihood.information import information
from jaxvbnet._continuous.likelihood.kalman import filtered
from jaxvbnet._continuous.likelihood.model import ContinuousModel, parameters_at
from jaxvbnet._continuous.record import TimedRecord
from jaxvbnet._runtime.program import Program
from jaxvbnet._system.continuous import ContinuousSystem
from jaxvbnet._system.system import JointSystem

pytestmark = pytest.mark.usefixtures("x64")
fit, information, filtered, parameters_at = map(Program, (fit, information, filtered, parameters_at))

RNG = np.random.default_rng(0)
ROWS, NODES = 12, 3
STEPS = np.array([1, 0.01, 1.3, 0.4, 7.7, 0.9, 1, 2.2, 0.13, 60, 0.6, 1.1])
STARTS = np.isin(np.arange(ROWS), [0, 6])
VALUES = np.where(RNG.random((ROWS, NODES)) < 0.25, np.nan, RNG.standard_normal((ROWS, NODES)))
INPUTS = RNG.standard_normal((ROWS, 1))
RECORD = TimedRecord.of(VALUES, INPUTS, STARTS, STEPS)
MODEL = ContinuousModel(
    *(np.full((NODES, NODES + 1), 0.4), np.array([0.5, 1, 9]), np.ones(NODES), np.full((4, NODES), 0.3), np.ones(4)),
    sensor_noise=np.array(True),
    discrete=np.array(False),
)
WHITE = 0.7 * RNG.standard_normal(MODEL.size)


def dense_log_likelihood(rows):
    """Of one experiment given its first row. All states are linear in the start, the offsets and each step's noise."""
    coefficients, levels, (diffusion, sensors, pushes, shifts) = parameters_at(MODEL, WHITE)
    drift, gains, one = coefficients[:, :NODES], coefficients[:, NODES:], np.eye(NODES)
    steady = linalg.solve_continuous_lyapunov(drift, -np.diag(diffusion))
    sources = [4 * one, np.diag(pushes) + drift * shifts @ drift.T]
    picks = np.split(np.eye(NODES * (len(rows) + 1)), len(rows) + 1)
    means, maps = [np.zeros(NODES)], [picks[0]]
    for row, pick in zip(rows[1:], picks[2:], strict=True):
        carry = linalg.expm(drift * STEPS[row])
        integral = np.linalg.solve(drift, carry - one)
        means.append(levels + carry @ (means[-1] - levels) + integral @ gains @ INPUTS[row - 1])
        maps.append(carry @ maps[-1] + integral @ picks[1] + pick)
        sources.append(steady - carry @ steady @ carry.T)
    covariance = np.vstack(maps) @ linalg.block_diag(*sources) @ np.vstack(maps).T + np.diag(
        np.tile(sensors, len(rows))
    )
    errors = (VALUES[rows] - means).ravel()
    seen = np.flatnonzero(~np.isnan(errors))
    whole, first = (
        stats.multivariate_normal(cov=covariance[np.ix_(own, own)]).logpdf(errors[own])
        for own in (seen, seen[seen < NODES])
    )
    return whole - first


def differences(function):
    return np.array([function(WHITE + own) - function(WHITE - own) for own in 1e-4 * np.eye(len(WHITE))]) / 2e-4


def test_the_likelihood_is_that_of_a_dense_gaussian():
    expected = dense_log_likelihood(np.arange(6)) + dense_log_likelihood(np.arange(6, 12))
    assert filtered(RECORD, MODEL, WHITE).log_densities.sum() == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_gradient_is_that_of_finite_differences_and_vanishes_at_the_fit():
    expected = differences(lambda white: filtered(RECORD, MODEL, white).log_densities.sum()) - WHITE
    np.testing.assert_allclose(fit(RECORD, MODEL, WHITE, np.eye(len(WHITE)), 1).slopes, expected, atol=1e-5)
    free = np.arange(len(WHITE)) != 1
    mode = fit(RECORD, MODEL, WHITE, np.diag(1.0 * free), 100)
    assert mode.converged
    assert mode.white[1] == WHITE[1]
    assert np.linalg.norm(mode.slopes[free]) < np.linalg.norm(expected) / 5


@pytest.mark.slow
def test_the_information_is_that_of_the_filters_differences():
    rows = np.flatnonzero(~STARTS)
    precisions = np.linalg.inv(filtered(RECORD, MODEL, WHITE).covariances[rows])
    errors = differences(lambda white: filtered(RECORD, MODEL, white).errors[rows])
    spreads = precisions @ differences(lambda white: filtered(RECORD, MODEL, white).covariances[rows])
    expected = (
        np.einsum("pti,tij,qtj->pq", errors, precisions, errors) + np.einsum("ptij,qtji->pq", spreads, spreads) / 2
    )
    np.testing.assert_allclose(information(RECORD, MODEL, WHITE, ROWS), expected, atol=1e-5)


def test_the_sampled_system_keeps_the_gains_and_leads_back():
    coefficients = np.array([[-0.5, 0, 0, 2], [0.8, -3, 0, 0], [0, -0.3, -0.01, 0]])
    system = ContinuousSystem(coefficients, np.array([1, 2, 3.0]), np.array([0.1, 0, 0.2]))
    (responses, variances), links = system.sampled(), np.nonzero(coefficients)
    assert responses[1, 0].sum() / (1 - responses[1, 1].sum()) == pytest.approx(0.8 / 3)
    back = ContinuousSystem.of(JointSystem(*links, responses[links], np.pad(variances, [(0, 1), (0, 0)]), 1, 0))
    for name in ("coefficients", "diffusion", "sensor_variances"):
        np.testing.assert_allclose(getattr(back, name), getattr(system, name))


def test_the_predictions_are_those_of_the_fits_filter():
    """Without offsets and levels, and once the long step has made both forget their start."""
    model = ContinuousModel(
        *(MODEL.link_sds, MODEL.rates, MODEL.spreads),
        1e-12 ** np.c_[[0, 0, 1, 1]] * MODEL.medians,
        *(MODEL.log_sds, MODEL.sensor_noise, MODEL.discrete),
    )
    white = np.where(np.isin(np.arange(len(WHITE)), [12, 13, 14]), 0, WHITE)
    coefficients, _, variances = parameters_at(model, white)
    predicted = ContinuousSystem(coefficients, *variances[:2]).predictions(np.c_[VALUES, INPUTS], np.cumsum(STEPS))
    errors = filtered(RECORD, model, white).errors
    np.testing.assert_allclose(np.nan_to_num(VALUES - predicted)[9:], errors[9:ROWS], atol=1e-5)
