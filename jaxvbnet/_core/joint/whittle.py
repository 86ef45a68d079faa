"""Whittle's likelihood of the joint model, with its gradient and Fisher information in closed form.

With `W` the responses of all links, `G = (I − W)⁻¹`, `D` the spectrum of what drives the states and `C` picking the
measured ones, the data's spectrum is `S = C G D G* Cᵀ + added noise`. The states are the nodes, the inputs, and then
the hidden causes. An input is driven by its own periodogram, so the likelihood is that of the nodes given the inputs.

Lag `k` of a link `j → i` changes `S` by `c u v* + (c u v*)*`, where `c = e^(−iωk)`, `u` is column `i` of `C G`, and
`v` is column `j` of `C G D G*`. A variance changes it by a multiple of `u u*`.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxvbnet._core.joint.inverses import inverses
from jaxvbnet._core.joint.stability import is_stable
from jaxvbnet._core.linalg import entry, one_by_one, where_needed
from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._types import Leaf, Scalar

ByBand = Complex[Array, "band _row _column"]
Columns = Float[Array, "_column state 2 band"]  # the real and the imaginary parts


class Pairs(NamedTuple):
    """Empty places come last, and repeat the pair (0, 0)."""

    targets: Int[Leaf, " link"]
    sources: Int[Leaf, " link"]

    @property
    def filled(self) -> Bool[Array, " link"]:
        """With one empty place, if (0, 0) is not among the pairs."""
        sums = self.targets + self.sources
        return (sums > 0) | (jnp.arange(len(sums)) == jnp.argmin(sums))


class JointModel(eqx.Module):
    """One structure with its priors. Its parameters are white: the links' first, and then the variances'."""

    links: Pairs
    roots: Float[Leaf, "link lag rank"]  # a response is `root @ white`; zero for an empty place
    added_spectra: Float[Leaf, "kind band"]  # of each kind of noise that is added to a node; zero if it is absent
    log_medians: Float[Leaf, "1+kind node"]  # of the variances: of the noise that drives each node, then of those
    log_sds: Float[Leaf, "1+kind node"]
    hidden_variances: Float[Leaf, " hidden"]  # ones; they fix the causes' units

    def responses(self, white: Float[Array, " parameter"]) -> Float[Array, "link lag"]:
        links, _, rank = self.roots.shape
        return jnp.einsum("lkr,lr->lk", self.roots, white[: links * rank].reshape(links, rank))

    def variances(self, white: Float[Array, " parameter"]) -> Float[Array, "1+kind node"]:
        return jnp.exp(self.log_medians + self.log_sds * white[-self.log_sds.size :].reshape(self.log_sds.shape))


class Local(NamedTuple):
    """The likelihood at one point, and all that its derivatives follow from."""

    log_likelihood: Scalar
    stable: Bool[Array, ""]
    loop_gains: Float[Array, " link"]  # from each link's target back to its source, at frequency zero
    u: ByBand
    v: ByBand
    precision: ByBand  # P = S⁻¹
    link_slopes: ByBand  # v* (P I P − P) u, as [source, target]
    variance_slopes: Float[Array, "band column"]
    loads: Float[Array, "band variance"]  # the multiple of u u* for a unit of each variance's parameter


class Products(NamedTuple):
    """What the information needs. After the states' `u` come unit vectors, for added noise."""

    uu: ByBand  # u* P u
    vu: ByBand
    vv: ByBand
    loads: Float[Array, "band variance"]


def local(spectra: BandSpectra, model: JointModel, white: Float[Array, " parameter"]) -> Local:
    (_, nodes), channels = model.log_sds.shape, spectra.periodogram.shape[1]
    states, responses, variances = (
        channels + len(model.hidden_variances),
        model.responses(white),
        model.variances(white),
    )
    by_lag = jnp.zeros((responses.shape[1], states, states)).at[:, *model.links].add(responses.T)
    loop = jnp.eye(states)[None] - jnp.tensordot(_delays(spectra, np.arange(len(by_lag))), by_lag + 0j, 1)
    transfer, _ = inverses(loop)
    u = transfer[:, :channels]
    driven = [
        u[:, :, :nodes] * variances[0][None, None],
        u[:, :, nodes:channels] @ spectra.periodogram[:, nodes:, nodes:],
        u[:, :, channels:] * model.hidden_variances[None, None],
    ]
    v = jnp.concatenate(driven, axis=2) @ _adjoint(transfer)
    added = jnp.pad(model.added_spectra.T @ variances[1:], [(0, 0), (0, channels - nodes)])
    precision, log_volumes = inverses(v[:, :, :channels] + added[:, :, None] * jnp.eye(channels)[None])
    misfit = jnp.sum(precision * spectra.periodogram.conj(), (1, 2)).real

    excess = precision @ spectra.periodogram @ precision - precision
    along = excess @ u
    slopes = [jnp.sum(u.conj() * along, axis=1), jnp.diagonal(excess, axis1=1, axis2=2)[:, :nodes]]
    shapes = jnp.concatenate([jnp.ones_like(spectra.omega)[None], model.added_spectra])
    return Local(
        -spectra.counts @ (log_volumes + misfit),
        is_stable(by_lag),
        transfer[0, model.links.sources, model.links.targets].real,
        *(u, v, precision, _adjoint(v) @ along),
        jnp.concatenate(slopes, axis=1).real,
        (shapes.T[:, :, None] * (variances * model.log_sds)[None]).reshape(len(loop), -1),
    )


def products(at: Local) -> Products:
    nodes = at.variance_slopes.shape[1] - at.u.shape[2]
    up, vp = _adjoint(at.u) @ at.precision, _adjoint(at.v) @ at.precision
    rows = jnp.concatenate([up @ at.u, up[:, :, :nodes]], axis=2)
    of_units = jnp.concatenate([_adjoint(up)[:, :nodes], at.precision[:, :nodes, :nodes]], axis=2)
    vu = jnp.concatenate([vp @ at.u, vp[:, :, :nodes]], axis=2)
    return Products(jnp.concatenate([rows, of_units], axis=1), vu, vp @ at.v, at.loads)


def link_gradient(spectra: BandSpectra, at: Local, links: Pairs, lags: int) -> Float[Array, "link lag"]:
    return _summed(spectra, at.link_slopes[:, links.sources, links.targets], np.arange(lags))


def variance_gradient(spectra: BandSpectra, at: Local) -> Float[Array, " variance"]:
    return spectra.counts @ (
        at.loads * at.variance_slopes[:, _variance_columns(at.loads, at.u.shape[2], at.variance_slopes.shape[1])]
    )


def link_information(
    spectra: BandSpectra, at: Products, links: Pairs, model: JointModel
) -> Float[Array, "link lag other rank"]:
    """With the parameters of the model's links. Its two terms depend on the lags only by their sum and difference."""
    (targets, sources), lags, states = model.links, model.roots.shape[1], at.vv.shape[1]
    lag, sums = np.arange(lags), np.arange(2 * lags - 1)
    uv, uu, differences = at.vu.mT[:, :states], at.uu.mT[:, :states], sums - (lags - 1)
    by_sum = _paired(spectra, _columns(at.vu, targets), _columns(uv, sources), links, sums)
    by_difference = _paired(spectra, _columns(at.vv, sources), _columns(uu, targets), links, differences)
    places = np.dstack(
        [np.add.outer(lag, lag)[..., None] == sums, np.subtract.outer(lag, lag)[..., None] == differences]
    )
    spread = jnp.einsum("kls,blr->bskr", places.astype(model.roots.dtype), model.roots)
    return jnp.einsum("abs,bskr->akbr", jnp.concatenate([by_sum, by_difference], axis=2), spread)


def own_information(spectra: BandSpectra, at: Products, links: Pairs, lags: int) -> Float[Array, "link lag lag"]:
    """Of each link with itself."""
    by_difference = at.vv[:, links.sources, links.sources] * at.uu[:, links.targets, links.targets]
    return _by_lags(spectra, at.vu[:, links.sources, links.targets] ** 2, by_difference, lags)


def rival_information(
    spectra: BandSpectra, at: Products, links: Pairs, lags: int
) -> Float[Array, "link state lag lag"]:
    """Of a link from each state with each of these, into the same target."""
    by_sum = at.vu.mT[:, links.targets] * at.vu[:, links.sources, links.targets, None]
    by_difference = at.vv.mT[:, links.sources] * at.uu[:, links.targets, links.targets, None]
    return _by_lags(spectra, by_sum, by_difference, lags)


def mixed_information(spectra: BandSpectra, at: Products, links: Pairs, lags: int) -> Float[Array, "link variance lag"]:
    columns = _variance_columns(at.loads, *at.vu.shape[1:])
    by_source = _columns(at.vu, columns) * at.loads.T[:, None, None]
    return _paired(spectra, by_source, _columns(at.uu.mT[:, : at.vv.shape[1]], columns), links, np.arange(lags))


def variance_information(spectra: BandSpectra, at: Products) -> Float[Array, "variance variance"]:
    columns = _variance_columns(at.loads, *at.vu.shape[1:])
    among = at.uu[:, columns][:, :, columns]
    return jnp.tensordot(spectra.counts, (among.real**2 + among.imag**2) * at.loads[:, None] * at.loads[:, :, None], 1)


def _columns(matrices: ByBand, columns: Leaf) -> Columns:
    """Copied whole, which is much quicker than a gather."""
    by_column = jnp.stack([matrices.real.T, matrices.imag.T], axis=2)
    return one_by_one(partial(entry, by_column), jnp.asarray(columns))


def _paired(
    spectra: BandSpectra, by_source: Columns, by_target: Columns, links: Pairs, lags: np.ndarray
) -> Float[Array, "link column lag"]:
    """`_summed` of the product of each link's two rows. A link at a time, the products stay in the cache."""
    weights = 2 * spectra.counts[:, None] * _delays(spectra, lags)
    real, imaginary = weights.real, weights.imag

    def of_link(target: Int[Array, ""], source: Int[Array, ""]) -> Float[Array, "column lag"]:
        (a, b), (c, d) = (
            lax.dynamic_index_in_dim(rows, row, 1, keepdims=False, allow_negative_indices=False).swapaxes(0, 1)
            for rows, row in [(by_source, source), (by_target, target)]
        )
        return (a * c - b * d) @ real - (a * d + b * c) @ imaginary

    return where_needed(links.filled, of_link, *links)


def _variance_columns(loads: Float[Array, "band variance"], states: int, columns: int) -> Int[np.ndarray, " variance"]:
    """Each variance's `u`."""
    nodes = columns - states
    return np.append(np.arange(nodes), states + np.arange(loads.shape[1] - nodes) % nodes)


def _by_lags(spectra: BandSpectra, by_sum: Array, by_difference: Array, lags: int) -> Float[Array, "... lag lag"]:
    lag, steps = np.arange(lags), np.arange(2 * lags - 1)
    hankel, toeplitz = _summed(spectra, by_sum, steps), _summed(spectra, by_difference, steps - (lags - 1))
    return hankel[..., lag[:, None] + lag] + toeplitz[..., lag[:, None] - lag + lags - 1]


def _summed(spectra: BandSpectra, values: Complex[Array, "band ..."], lags: np.ndarray) -> Float[Array, "... lag"]:
    """`2 Re Σ n e^(−iωk) values`, by real products."""
    weights = 2 * spectra.counts[:, None] * _delays(spectra, lags)
    values = jnp.moveaxis(values, 0, -1)
    return values.real @ weights.real - values.imag @ weights.imag


def _delays(spectra: BandSpectra, lags: np.ndarray) -> Complex[Array, "band lag"]:
    return jnp.exp(-1j * spectra.omega[:, None] * lags[None])


def _adjoint(matrices: ByBand) -> ByBand:
    return matrices.conj().mT
