"""The gradient and the Fisher information of Whittle's likelihood, in closed form.

For two links `a` and `b` with the frequency responses `c`, the information is the sum over all frequencies of
`2 Re[c_a c_b (v_a* P u_b) (v_b* P u_a) + c_a c̄_b (v_a* P v_b + x_a I x_b*) (u_b* P u_a)]`, where `I` is the inputs'
periodogram.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._joint.likelihood.whittle import Fourier, JointModel, Local, Pairs, adjoint, delays
from jaxvbnet._numerics.loops import entry, where_needed


class Products(NamedTuple):
    """Under `P`, of every two of these vectors: a unit vector for each node, the states' `u`, and their `v`."""

    matrices: Complex[Array, "band vector vector"]  # those of two `v` include `x I x*`
    u: Int[Array, " state"]  # the places among the vectors; meaningless for an input, which is no target
    v: Int[Array, " state"]
    loads: Float[Array, "1+kind node"]

    @property
    def noises(self) -> Int[np.ndarray, "1+kind node"]:
        """Each variance's vector."""
        kinds, nodes = self.loads.shape
        return nodes * (np.arange(kinds)[:, None] == 0) + np.arange(nodes)


def products(spectra: BandSpectra, at: Local) -> Products:
    (_, nodes, noisy), inputs = at.u.shape, at.x.shape[2]
    of_units = jnp.concatenate([at.precision, at.weighted_u, at.precision @ at.v], axis=2)
    matrices = jnp.concatenate([of_units, adjoint(jnp.concatenate([at.u, at.v], axis=2)) @ of_units], axis=1)
    if inputs:

        def for_all_states(of_nodes: Array, of_inputs: Array) -> Array:
            return jnp.concatenate([jnp.pad(of_nodes, [(0, 0), (0, noisy - nodes), (0, 0)]), of_inputs], axis=1)

        periodogram = spectra.periodogram[:, nodes:, nodes:]
        half = adjoint(for_all_states(at.x @ periodogram, periodogram))
        driven = jnp.pad(for_all_states(at.x @ half, half), [(0, 0), *[(nodes + noisy, 0)] * 2])
        matrices = jnp.pad(matrices, [(0, 0), *[(0, inputs)] * 2]) + driven
    return Products(matrices, nodes + at.places, nodes + noisy + at.places, at.loads)


def gradient(spectra: BandSpectra, model: JointModel, fourier: Fourier, at: Local) -> Float[Array, " parameter"]:
    by_lag = link_gradient(spectra, fourier, at, model.links)
    slopes = at.variance_slopes[:, np.minimum(np.arange(len(at.loads)), 1)]
    of_variances = jnp.sum((_noise_spectra(model) * spectra.counts[None]).T[:, :, None] * slopes, axis=0) * at.loads
    return jnp.append(jnp.einsum("lk,lkr->lr", by_lag, model.roots).ravel()[model.free], of_variances)


def link_gradient(spectra: BandSpectra, fourier: Fourier, at: Local, links: Pairs) -> Float[Array, "link lag"]:
    return _summed(spectra, at.link_slopes[:, at.places[links.sources], at.places[links.targets]], fourier.lags)


def information(
    spectra: BandSpectra, model: JointModel, fourier: Fourier, at: Products
) -> Float[Array, "parameter parameter"]:
    of_links = lax.collapse(with_parameters(spectra, model, fourier, at, model.links, fourier.roots), 0, 2)
    of_links = of_links[model.free]
    beside = of_links[:, len(of_links) :].T
    return jnp.concatenate([of_links, jnp.concatenate([beside, _among_variances(spectra, model, at)], axis=1)])


def with_parameters(
    spectra: BandSpectra,
    model: JointModel,
    fourier: Fourier,
    at: Products,
    links: Pairs,
    responses: Float[Array, "#link response 2 band"],
) -> Float[Array, "link response parameter"]:
    """The information between some `responses` of each of the `links` and the model's parameters.

    A link at a time and in real arithmetic, the products stay in the cache and vectorise over the bands. The barriers
    keep XLA from computing a shared term again for each of its uses.
    """
    matrices, weights = jnp.moveaxis(at.matrices, 0, 2), jnp.moveaxis(_weighted(spectra, responses), 1, 3)
    waves = lax.collapse(fourier.roots, 0, 2)[model.free]
    loads = lax.collapse(at.loads[:, :, None] * _noise_spectra(model)[:, None], 0, 2)
    places = at.u[model.links.targets], at.v[model.links.sources], model.free // model.roots.shape[2]
    parts = matrices.real, matrices.imag, waves[:, 0], waves[:, 1]
    (targets, sources, owners), (real, imaginary, x, y), loads = lax.optimization_barrier((places, parts, loads))

    def of_link(number: Array, target: Array, source: Array) -> Float[Array, "parameter response"]:
        def paired(with_source: Array | np.ndarray, with_target: Array | np.ndarray) -> tuple[Array, Array]:
            """`(v* P with_source) (with_target* P u)`."""
            a, b = (_rows(entry(part, source), with_source) for part in (real, imaginary))
            c, d = (_rows(entry(part, target), with_target) for part in (real, imaginary))
            return a * c + b * d, b * c - a * d

        (a, b), (c, d), (e, f) = paired(targets, sources), paired(sources, targets), paired(*[at.noises.ravel()] * 2)
        a, b, c, d = (_rows(part, owners) for part in lax.optimization_barrier((a + c, b + d, a - c, b - d)))
        cosines, sines = entry(weights, jnp.minimum(number, len(weights) - 1))
        of_links = (x * a - y * d) @ cosines + (x * b + y * c) @ sines
        return jnp.concatenate([of_links, (e * loads) @ cosines + (f * loads) @ sines])

    numbers = jnp.arange(len(links.targets))
    return where_needed(links.filled, of_link, numbers, at.u[links.targets], at.v[links.sources]).mT


def _rows(matrix: Array, places: Array | np.ndarray) -> Array:
    return matrix.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def own_information(spectra: BandSpectra, at: Products, links: Pairs, lags: int) -> Float[Array, "link lag lag"]:
    """Of each link with itself."""
    u, v, matrices = at.u[links.targets], at.v[links.sources], at.matrices
    return _by_lags(spectra, matrices[:, v, u] ** 2, matrices[:, v, v] * matrices[:, u, u], lags)


def alternative_information(
    spectra: BandSpectra, at: Products, links: Pairs, lags: int
) -> Float[Array, "link state lag lag"]:
    """Of a link from each state with each of these, into the same target."""
    u, v, matrices = at.u[links.targets], at.v[links.sources], at.matrices
    alternatives = matrices[:, at.v].mT
    return _by_lags(
        spectra, alternatives[:, u] * matrices[:, v, u, None], alternatives[:, v] * matrices[:, u, u, None], lags
    )


def _among_variances(spectra: BandSpectra, model: JointModel, at: Products) -> Float[Array, "variance variance"]:
    shapes, places, kinds = _noise_spectra(model), at.noises, np.indices(at.loads.shape)[0].reshape(-1, 1)
    among = at.matrices[:, : places.max() + 1, : places.max() + 1]
    sums = jnp.tensordot(shapes[:, None] * (shapes * spectra.counts[None])[None], among.real**2 + among.imag**2, 1)
    return sums[kinds, kinds.T, places.reshape(-1, 1), places.reshape(1, -1)] * jnp.outer(at.loads, at.loads)


def _noise_spectra(model: JointModel) -> Float[Array, "1+kind band"]:
    """The noise that drives a node is white."""
    return jnp.pad(model.added_spectra, [(1, 0), (0, 0)], constant_values=1)


def _by_lags(spectra: BandSpectra, by_sum: Array, by_difference: Array, lags: int) -> Float[Array, "... lag lag"]:
    """The information's two terms depend on two lags only by their sum and their difference."""
    lag, steps = np.arange(lags), np.arange(2 * lags - 1)
    hankel = _summed(spectra, by_sum, delays(spectra, steps))
    toeplitz = _summed(spectra, by_difference, delays(spectra, steps - (lags - 1)))
    return hankel[..., lag[:, None] + lag] + toeplitz[..., lag[:, None] - lag + lags - 1]


def _summed(
    spectra: BandSpectra, values: Complex[Array, "band ..."], responses: Float[Array, "lag 2 band"]
) -> Float[Array, "... lag"]:
    """`2 Re Σ n · response · values`."""
    parts = jnp.stack([values.real, values.imag])
    return jnp.tensordot(parts, _weighted(spectra, responses), ((0, 1), (1, 2)))


def _weighted(spectra: BandSpectra, responses: Float[Array, "*many 2 band"]) -> Float[Array, "*many 2 band"]:
    """Their inner product with the parts of `z` is `2 Re Σ n · response · z`."""
    return responses * jnp.broadcast_to(jnp.outer(jnp.array([2, -2]), spectra.counts), responses.shape)
