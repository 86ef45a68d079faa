"""Neither the order of the columns nor, beyond a stated error, the seed changes a probability."""

import re

import numpy as np
import pytest
from oracles import chain, with_warnings

from jaxvbnet import infer
from jaxvbnet._data.order import channel_order
from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import gather
from jaxvbnet._joint.estimate import JointTask, joint_estimate
from jaxvbnet._joint.reordering import in_own_order
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.model import Model
from jaxvbnet._model.structure_prior import structure_prior

ORDER = np.array([2, 0, 3, 1])
PAIRS = np.ix_(ORDER, ORDER)
WEAK = chain(0, 300, gain=0.12)


def test_the_order_of_channels_ignores_positions_and_units():
    y, u = chain(0)
    one, other = (channel_order(prepare(gather(own, u), False)) for own in (y, (y * [1, -3, 1e6, 2] + 5)[:, ORDER]))
    assert other.ranks.tolist() == [*one.ranks[ORDER], 4]


def test_averaged_probabilities_do_not_depend_on_the_order():
    y, u = WEAK
    one, other = (infer(own, u, lags=5, average=True).probability for own in (y, y[:, ORDER]))
    assert np.any((one > 0.05) & (one < 0.95))
    np.testing.assert_allclose(other, one[PAIRS], atol=1e-6)


def test_copies_get_the_same_probabilities_in_any_order():
    y, u = chain(0)
    y[:, 3] = 1 - 10 * y[:, 0]
    one, other = (with_warnings(infer, own, u, lags=5)[0] for own in (y, y[:, ORDER[::-1]]))
    np.testing.assert_allclose(other.probability, one.probability[PAIRS][::-1, ::-1], atol=1e-6)
    assert one.probability[1, 0] == one.probability[1, 3] == pytest.approx(0.5, abs=0.05)
    assert one.probability[0, 3] == one.probability[3, 0]


def test_a_forbidden_copy_leaves_the_link_to_the_other():
    y, u = chain(0)
    y[:, 3] = y[:, 0]
    network = with_warnings(infer, y, u, lags=5, allowed=np.arange(16).reshape(4, 4) != 7)[0]
    assert (network.probability[1, 0], network.probability[1, 3]) == pytest.approx((1, 0), abs=0.05)


def test_seeds_agree_within_the_stated_error():
    networks = [infer(*WEAK, lags=5, average=True, seed=seed) for seed in range(3)]
    stated = [re.search(r"Sampling error of the probabilities: up to ([\d.]+)", own.summary()) for own in networks]
    error = max(float(match[1]) if match else 0.01 for match in stated)
    assert 0 < np.std([own.probability for own in networks], axis=0, ddof=1).max() < 2 * error < 0.06


@pytest.mark.slow
def test_a_joint_result_does_not_depend_on_the_order():
    rng, (y, u) = np.random.default_rng(0), WEAK
    y = y + rng.standard_normal((len(y), 1))
    y[rng.random(y.shape) < 0.05] = np.nan
    one, other = (with_warnings(infer, own, u, lags=5, model=Model(hidden_causes=1))[0] for own in (y, y[:, ORDER]))
    np.testing.assert_allclose(other.probability, one.probability[PAIRS], atol=1e-6)
    assert "gaps are filled by one random draw" in one.summary()


@pytest.mark.slow
def test_the_joint_search_does_not_depend_on_the_order():
    rng = np.random.default_rng(0)
    y, u = chain(0, 600)
    y = y + rng.standard_normal(y.shape) * [0.3, 0.6, 0.9, 1.2] + rng.standard_normal((600, 1)) * [1, 0, 1, 1]
    allowed = np.arange(16).reshape(4, 4) != 3

    def estimate(order, search):
        recordings = gather(y[:, order], u)
        prior = structure_prior(recordings, allowed[np.ix_(order, order)], None, None, None)
        return search(prepare(recordings, False), JointTask(JointTerms.of(Model(sensor_noise=True)), prior, 5, 0))

    one, other = (
        estimate(order, lambda *given: in_own_order(joint_estimate, *given)) for order in (np.arange(4), ORDER)
    )
    np.testing.assert_allclose(other.log_odds, one.log_odds[np.ix_(ORDER, [*ORDER, 4])], atol=1e-6)
    np.testing.assert_allclose(other.joint.confounded, one.joint.confounded[PAIRS], atol=1e-6)
    assert one.log_odds[0, 3] == -np.inf

    own = channel_order(prepare(gather(y, u), False)).channels[:4]  # in which the plain search needs no reordering
    plain = estimate(own, joint_estimate).joint
    np.testing.assert_allclose(one.joint.log_variance_sds[:, own], plain.log_variance_sds, rtol=1e-4)
    np.testing.assert_allclose(one.joint.system.variances[:, own], plain.system.variances, rtol=1e-4)
    np.testing.assert_allclose(one.joint.reach[own], plain.reach, atol=1e-4)
    np.testing.assert_allclose(
        one.joint.system.by_lag()[:, own][:, :, own], plain.system.by_lag()[:, :4, :4], atol=1e-4
    )
