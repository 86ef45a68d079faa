"""All the sums by which a small network's residuals are tested, in one program."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxvbnet._diagnostics.sums import delays
from jaxvbnet._diagnostics.sums.partners import Partners, partners
from jaxvbnet._diagnostics.sums.residuals import Block, Moments, moments
from jaxvbnet._types import Leaf


class Sums(NamedTuple):
    moments: Moments
    partners: Partners
    excess: Float[Leaf, "node channel"]  # of the scan for late responses


def sums(block: Block, series: Float[Array, "row channel"], segments: delays.Segments, limits: delays.Limits) -> Sums:
    """`block` holds every node."""
    found, nodes = moments(block), len(block.targets.fitted)
    sources = delays.spectra(jnp.concatenate(delays.versions(series, block.rows)), segments)
    excess = delays.excess(found.scores.astype(jnp.float32), sources, segments, limits, block.rows)
    return Sums(found, all_partners(found), excess.reshape(nodes, 2, -1).max(axis=1))


def all_partners(found: Moments) -> Partners:
    units = found.scores / jnp.sqrt(jnp.where(found.energy > 0, found.energy, 1))[:, None]
    return partners(units[None, None], jnp.arange(len(units)))
