"""Whittle's likelihood of the joint model, and the matrices that its derivatives follow from.

The states are the nodes, the inputs, and then the hidden causes. With `W` the responses of all links, `G = (I − W)⁻¹`,
`D` the variances of the noises that drive the states and `C` picking the nodes, what the inputs leave of the nodes has
the spectrum `S = C G D G* Cᵀ + added noise`. A cause follows only its own past, and an input nothing, so only the
nodes' part of `I − W` is inverted.

Lag `k` of a link `j → i` changes `S` by `c u v* + (c u v*)*`, where `c = e^(−iωk)`, `u` is column `i` of `C G`, and
`v` is column `j` of `C G D G*`. It changes the response to the inputs by `c u x`, where `x` is state `j`'s response to
them. A variance changes `S` by a multiple of `u u*`.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._joint.likelihood.inverses import inverses
from jaxvbnet._joint.likelihood.stability import is_stable
from jaxvbnet._types import Leaf, Scalar

ByBand = Complex[Array, "band _row _column"]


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
    free: Int[Leaf, " free"]  # the columns of the roots, end to end, that have a parameter; the others are zero

    def responses(self, white: Float[Array, " parameter"]) -> Float[Array, "link lag"]:
        links, _, rank = self.roots.shape
        values = jnp.zeros(links * rank).at[self.free].set(white[: len(self.free)], unique_indices=True)
        return jnp.einsum("lkr,lr->lk", self.roots, values.reshape(links, rank))

    def variances(self, white: Float[Array, " parameter"]) -> Float[Array, "1+kind node"]:
        return jnp.exp(self.log_medians + self.log_sds * white[-self.log_sds.size :].reshape(self.log_sds.shape))


class Fourier(NamedTuple):
    """All of a structure's frequency responses that its fit leaves as they are, as real and imaginary parts."""

    lags: Float[Array, "lag 2 band"]  # e^(−iωk)
    roots: Float[Array, "link rank 2 band"]

    @classmethod
    def of(cls, spectra: BandSpectra, model: JointModel) -> "Fourier":
        lags = delays(spectra, np.arange(model.roots.shape[1]))
        return cls(lags, jnp.tensordot(model.roots, lags, (1, 0)))


class Local(NamedTuple):
    """The likelihood at one point, and all that its derivatives follow from.

    The inputs come last here, after the `noisy` states: no noise drives them, and they are no link's target.
    """

    log_likelihood: Scalar
    stable: Bool[Array, ""]
    loop_gains: Float[Array, " link"]  # from each link's target back to its source, at frequency zero
    places: Int[Array, " state"]  # of each state in this order
    u: Complex[Array, "band node noisy"]
    v: Complex[Array, "band node noisy"]
    x: Complex[Array, "band node input"]  # that of a cause is zero, and that of an input a unit vector
    precision: Complex[Array, "band node node"]  # P = S⁻¹
    weighted_u: Complex[Array, "band node noisy"]  # P u
    link_slopes: Complex[Array, "band state noisy"]  # the derivative in `W`, as [source, target]
    variance_slopes: Float[Array, "band 2 node"]  # along `u u*`, for noise that drives a node and that is added to it
    loads: Float[Array, "1+kind node"]  # the change of each variance for a unit of its parameter


def local(spectra: BandSpectra, model: JointModel, fourier: Fourier, white: Float[Array, " parameter"]) -> Local:
    nodes, channels, causes = model.log_sds.shape[1], spectra.periodogram.shape[1], len(model.hidden_variances)
    noisy, states, variances = nodes + causes, channels + causes, model.variances(white)
    places = jnp.asarray(np.r_[:nodes, noisy:states, nodes:noisy])
    targets, sources = places[model.links.targets], places[model.links.sources]
    by_lag = jnp.zeros((len(fourier.lags), noisy, states)).at[:, targets, sources].add(model.responses(white).T)
    of_causes, u, x = _transfer(fourier, by_lag, nodes)
    driven = u * jnp.append(variances[0], model.hidden_variances)[None, None]
    v = jnp.concatenate([driven @ adjoint(u), driven[:, :, nodes:] * of_causes[:, None].conj()], axis=2)
    added = model.added_spectra.T @ variances[1:]
    precision, log_volumes = inverses(v[:, :, :nodes] + added[:, :, None] * jnp.eye(nodes)[None])

    # The periodogram of what the inputs leave, and its cross-periodogram with them.
    rest, cross = jnp.split(spectra.periodogram[:, :nodes] - x @ spectra.periodogram[:, nodes:], [nodes], axis=2)
    misfit, weighted_u = precision @ (rest - cross @ adjoint(x)), precision @ u
    excess = misfit - jnp.eye(nodes)[None]
    along, by_input = excess @ weighted_u, adjoint(cross) @ weighted_u
    link_slopes = adjoint(v) @ along + jnp.pad(x @ by_input, [(0, 0), (0, causes), (0, 0)])
    slopes = [jnp.sum(u.conj() * along, axis=1)[:, :nodes], jnp.sum(excess * precision.conj(), axis=2)]
    gains = jnp.concatenate([u[0].real, jnp.pad(jnp.diag(of_causes[0].real), [(0, channels - nodes), (nodes, 0)])])
    return Local(
        -spectra.counts @ (log_volumes + jnp.trace(misfit.real, axis1=1, axis2=2)),
        is_stable(by_lag[:, :, :noisy]),
        gains[sources, targets],
        *(places, u, v, x, precision, weighted_u),
        jnp.concatenate([link_slopes, by_input], axis=1),
        jnp.stack(slopes, axis=1).real,
        variances * model.log_sds,
    )


def _transfer(
    fourier: Fourier, by_lag: Float[Array, "lag noisy state"], nodes: int
) -> tuple[Complex[Array, "band cause"], Complex[Array, "band node noisy"], Complex[Array, "band node input"]]:
    """Of `G`: the diagonal for the causes, and the rows for the nodes."""
    links = lax.complex(*jnp.tensordot(fourier.lags, by_lag, (0, 0)))
    of_causes = 1 / (1 - jnp.diagonal(links, axis1=1, axis2=2)[:, nodes:])
    among, from_causes, from_inputs = jnp.split(links[:, :nodes], [nodes, by_lag.shape[1]], axis=2)
    u, _ = inverses(jnp.concatenate([jnp.eye(nodes)[None] - among, from_causes * of_causes[:, None]], axis=2))
    return of_causes, u, u[:, :, :nodes] @ from_inputs


def delays(spectra: BandSpectra, lags: Int[np.ndarray, " lag"]) -> Float[Array, "lag 2 band"]:
    """`e^(−iωk)`."""
    angles = lags[:, None] * spectra.omega[None]
    return jnp.stack([jnp.cos(angles), -jnp.sin(angles)], axis=1)


def adjoint(matrices: ByBand) -> ByBand:
    return matrices.conj().mT
