"""`functional.bound`, against the bounds of `infer`, the independent baseline and finite differences."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree
from oracles import CHAIN_LINKS, chain
from runtime.test_host import python

from jaxvbnet import InputError, elbo, functional, infer, kernels
from jaxvbnet._numerics.loops import vectorised

pytestmark = pytest.mark.usefixtures("x64")

Y, U = chain(0, 200)
WIRING, OWN = np.eye(4, 1, dtype=bool), np.array([True, False, False, True])
bound = partial(functional.bound, lags=5)


class Delayed(kernels.TC):
    delay: float = 1.5

    def log_variance(self, beta, t):
        return jnp.log(beta[0]) * jnp.sqrt((t - self.delay) ** 2 + 1)


def slope(function, point, direction, step=1e-4):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


@pytest.mark.parametrize(
    ("y", "u", "kernel"),
    [
        (Y, U, "tc"),
        pytest.param(Y, U, "dc", marks=pytest.mark.slow),
        pytest.param(Y.reshape(2, 100, 4), U.reshape(2, 100, 1), "tc", marks=pytest.mark.slow),
    ],
)
def test_it_is_the_sum_of_the_bounds_that_backward_selection_finds(y, u, kernel):
    network = infer(y, u, "backward", lags=5, kernel=kernel, integrator="quadrature", tolerance=1e-6)
    own_past = np.diag(network.coefficients().any(axis=2))
    options = {"u": u, "input_links": network.input_adjacency, "own_past": own_past, "kernel": kernel}
    assert bound(y, network.adjacency, **options) == pytest.approx(network.fits().bound.sum(), abs=2e-3)


@pytest.mark.slow
def test_it_is_the_bound_of_the_baseline(reference):
    series = (Y - Y.mean(axis=0)) / Y.std(axis=0)
    phi, expected = reference.regressors(series, 5), 0
    # Helmert's contrasts take out the offset, and with it one row.
    contrasts = np.linalg.qr(np.ones((len(phi), 1)), mode="complete")[0][:, 1:].T
    for node, sources in enumerate(CHAIN_LINKS | np.diag(OWN)):
        expected += reference.fit(
            np.tensordot(contrasts, phi[:, sources], 1), contrasts @ series[5:, node], 1e-7, 20000
        )[0]
    assert bound(Y, CHAIN_LINKS, own_past=OWN) == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [None, Delayed()], ids=["tc", "own kernel"])
def test_the_maximum_has_slopes_and_curvatures_in_the_data_the_prior_and_the_kernel(kernel):
    point, unravel = ravel_pytree((elbo.Prior(0.5, 0.2, 1.5, 0.7), kernel, Y))

    def value(flat):
        prior, own, y = unravel(flat)
        return bound(y, CHAIN_LINKS, prior=prior, kernel=own)

    @jax.jit
    def with_slopes(flat, direction):
        return jax.jvp(jax.value_and_grad(value), (flat,), (direction,))

    for direction in [*np.eye(5, len(point)), np.random.default_rng(0).standard_normal(len(point)) / 10]:
        (_, gradient), (_, bend) = with_slopes(point, direction)
        rise, slopes = (slope(lambda at, k=k: with_slopes(at, at)[0][k], point, direction, 1e-3) for k in (0, 1))
        assert gradient @ direction == pytest.approx(rise.item(), rel=1e-3, abs=1e-5)
        np.testing.assert_allclose(bend, slopes, rtol=1e-2, atol=1e-2 * np.abs(slopes).max())


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["tc", "ss"])
def test_the_state_has_slopes_and_curvatures_and_optax_reaches_its_best(kernel):
    options = {"lags": 5, "u": U, "input_links": WIRING, "own_past": OWN, "kernel": kernel}
    point, unravel = ravel_pytree(functional.initial_state(Y, CHAIN_LINKS, **options))
    value = jax.jit(lambda flat: bound(Y, CHAIN_LINKS, state=unravel(flat), **options))
    gradient, direction = jax.jit(jax.grad(value)), np.random.default_rng(0).standard_normal(len(point))
    assert gradient(point) @ direction == pytest.approx(slope(value, point, direction, 1e-5).item(), rel=1e-5)
    bend = jax.jit(jax.hessian(value))(point) @ direction
    np.testing.assert_allclose(bend, slope(gradient, point, direction, 1e-5), rtol=1e-3, atol=1e-3)

    best, highest = (
        ravel_pytree(functional.optimal_state(Y, CHAIN_LINKS, **options))[0],
        bound(Y, CHAIN_LINKS, **options),
    )
    assert value(best) == pytest.approx(highest.item(), abs=1e-8)
    assert np.abs(gradient(best)).max() < 1e-4
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 1500))
    memory, update = optimiser.init(point), jax.jit(optimiser.update)
    for _ in range(1500):
        step, memory = update(-gradient(point), memory)
        point += step
    assert value(point) == pytest.approx(highest.item(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("accelerator", [False, True])
def test_traced_links_under_vmap_give_what_known_ones_give(accelerator):
    structures = np.array([CHAIN_LINKS, CHAIN_LINKS.T, CHAIN_LINKS & False])
    with vectorised(accelerator):
        batched = jax.jit(jax.vmap(jax.value_and_grad(bound), (None, 0)))
        values, slopes = batched(Y, structures)
        text = jax.export.export(batched, platforms=["cuda"])(Y, structures).mlir_module()
    assert not re.findall(r"custom_call @\w*(callback|lapack)", text)
    assert values.argmax() == 0
    for links, *found in zip(structures[:2], values, slopes, strict=False):
        for own, expected in zip(found, jax.value_and_grad(bound)(Y, links), strict=True):
            np.testing.assert_allclose(own, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_vmap_over_the_bounds_of_nodes_does_not_deadlock(cores):
    script = """
import jax, numpy as np
from jaxvbnet import elbo
jax.config.update("jax_enable_x64", True)
y = np.random.default_rng(0).standard_normal((200, 10))
data = jax.tree.map(lambda *own: np.stack(own), *[elbo.lagged(y, node, 6) for node in range(10)])
print(np.isfinite(jax.jit(jax.vmap(lambda own: elbo.converged_bound(elbo.Prior(), own)))(data)).sum())
"""
    assert python(script, PJRT_NPROC=str(cores)).strip() == "10"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"links": CHAIN_LINKS[:3]}, r"links must have shape \(4, 4\)"),
        ({"links": 0.5 * CHAIN_LINKS}, "only True and False"),
        ({"own_past": [True, False]}, "own_past must be"),
        ({"prior": {"noise_rate": 1}}, "prior must be"),
        ({"state": np.zeros(3)}, "state must have the shapes"),
    ],
)
def test_bad_arguments_name_the_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        bound(**{"y": Y, "links": CHAIN_LINKS} | given)
