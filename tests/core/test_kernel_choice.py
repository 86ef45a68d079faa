"""Kernels and the baselines, through `infer`."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import CHAIN_LINKS, chain

from jaxvbnet import InputError, infer
from jaxvbnet.kernels import DC, Kernel

pytestmark = pytest.mark.slow


class Delayed(Kernel):
    """Independent lags, in a bump around a known delay."""

    delay: float
    ranges: ClassVar = ((0.1, 3.0),)

    def log_variance(self, beta, t):
        return -beta[0] * jnp.abs(t - self.delay)

    def correlation(self, beta, t, s):
        return t == s


@pytest.mark.parametrize(
    ("method", "kernel"),
    [("backward", "dc"), ("backward", "SS"), ("search", DC()), ("search", "tc"), ("keb", None), ("keb", Delayed(1.0))],
)
def test_kernels_and_methods_find_the_chain_and_its_gains(method, kernel):
    network = infer(*chain(0, 600), method=method, kernel=kernel, lags=6)
    assert network.method == method
    np.testing.assert_array_equal(network.adjacency, CHAIN_LINKS)
    assert network.coefficients()[1, 0, 0] == pytest.approx(0.8, abs=0.1)
    assert network.coefficients()[2, 1, 1] == pytest.approx(-0.6, abs=0.15)


def test_a_users_kernel_that_knows_the_delay_earns_a_higher_bound():
    y = np.random.default_rng(0).standard_normal((300, 2))
    y[7:, 1] += 0.5 * y[:-7, 0]
    right, wrong = (infer(y, kernel=Delayed(delay), lags=10) for delay in (7.0, 1.0))
    assert right.links()[["source", "target", "lag"]].to_numpy().tolist() == [["y0", "y1", 7]]
    assert right.fits().bound[1] > wrong.fits().bound[1] + 3
    assert right.log_odds[1, 0] > wrong.log_odds[1, 0] + 3


def faulty(ranges=((0, 1),), log_variance=lambda beta, t: -beta[0] * t, correlation=lambda beta, t, s: t == s):
    members = {"log_variance": lambda _, *at: log_variance(*at), "correlation": lambda _, *at: correlation(*at)}
    return type(Kernel)("Faulty", (Kernel,), {"ranges": ranges, **members})()


class Named(Delayed):
    name: str = eqx.field(default="mine")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kernel": "rbf"}, "one of 'tc', 'dc', 'ss'"),
        ({"kernel": DC}, "an instance"),
        ({"kernel": "dc", "integrator": "sampling"}, "need the TC kernel"),
        ({"method": "keb", "integrator": "quadrature"}, "no integrator"),
        ({"kernel": Named(1.0)}, "static=True"),
        ({"kernel": faulty(ranges=(0, 1))}, "needs ranges"),
        ({"kernel": faulty(ranges=((0, np.inf),))}, "needs ranges"),
        ({"kernel": faulty(log_variance=lambda beta, t: np.log(beta[0]) * t)}, "jax.numpy"),
        ({"kernel": faulty(log_variance=lambda beta, t: -beta * t)}, r"use beta\[0\]"),
        ({"kernel": faulty(log_variance=lambda beta, t: jnp.log(t - 1.0))}, "not finite"),
        ({"kernel": faulty(correlation=lambda beta, t, s: t <= s)}, "not symmetric"),
        ({"kernel": faulty(correlation=lambda beta, t, s: beta[0] * (t == s))}, "other than 1"),
        ({"kernel": faulty(correlation=lambda beta, t, s: 2.0 * (t == s) - 1)}, "not positive semidefinite"),
    ],
)
def test_a_kernel_that_cannot_be_used_is_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        infer(*chain(0), lags=6, **options)
