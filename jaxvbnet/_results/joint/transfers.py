"""The joint model's further noises as transfer functions, and its whole system as matrices."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxvbnet._results.links.equation import Equation
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.kalman import steady_gain
from jaxvbnet._system.state_space import StateSpace
from jaxvbnet._system.system import JointSystem

Units = Float[np.ndarray, " channel"]


class Matrices(NamedTuple):
    """`x(t + 1) = a x(t) + b w(t)` and `y(t) = c x(t) + d w(t)`, with `w` and `y` in the user's units."""

    a: Float[np.ndarray, "state state"]
    b: Float[np.ndarray, "state input"]
    c: Float[np.ndarray, "node state"]
    d: Float[np.ndarray, "node input"]


def further_noises(
    posterior: Posterior, q: Complex[np.ndarray, "point node node"], z: Complex[np.ndarray, " point"]
) -> Complex[np.ndarray, "point node noise"]:
    """The columns of `H` for the hidden causes and the added noises. A noise `A` on `Y` enters as `(I − Q) A`."""
    nodes, channels = len(posterior.nodes), len(posterior.channels)
    causes = np.zeros((len(z), nodes, len(posterior.causes)), complex)
    if posterior.joint is None:
        return causes
    system = posterior.joint.system
    equations = [Equation.of(posterior, target) for target in range(nodes)]
    for target, source in zip(system.targets, system.sources, strict=True):
        if target < nodes and source >= channels:
            causes[:, target, source - channels] = equations[target].transfer(source, "dsf").at(z)[0]
    own_pasts = np.diagonal(system.by_lag(), axis1=1, axis2=2)[:, channels:]
    causes /= (z[:, None] * (1 - z[:, None] ** -np.arange(len(own_pasts), dtype=float) @ own_pasts))[:, None]
    added = [
        (np.eye(nodes) - q)[:, :, variances > 0] / (z - noise.pole if noise.pole else np.ones(len(z)))[:, None, None]
        for noise, variances in zip(ADDED_NOISES, system.variances[1:], strict=True)
    ]
    return np.concatenate([causes, *added], axis=2)


def system_matrices(system: JointSystem, units: Units) -> Matrices:
    """From the inputs, the noises of the nodes and the causes, and the added noises. Only a sensor's acts at once."""
    space, nodes, channels = StateSpace.of(system), system.nodes, system.channels
    a, c = space.advanced(np.eye(space.size)), space.observed(np.eye(space.size))[:nodes]
    entries = np.zeros((space.size, len(space.heads)))
    entries[space.heads] = space.mixing / np.concatenate([units, np.ones(system.causes), units[space.wandering]])
    inputs, driven = entries[:, nodes:channels], np.hstack([entries[:, :nodes], entries[:, channels : space.outputs]])
    b, d = [a @ inputs, driven], [c @ inputs, np.zeros((nodes, driven.shape[1]))]
    for noise, variances in zip(ADDED_NOISES, system.variances[1:], strict=True):
        direct = np.diag(1 / units[:nodes])[:, variances > 0]
        b.append(entries[:, space.outputs :] if noise.pole else np.zeros((space.size, direct.shape[1])))
        d.append(direct * (not noise.pole))
    return Matrices(a, np.hstack(b), units[:nodes, None] * c, units[:nodes, None] * np.hstack(d))


def predictor_matrices(system: JointSystem, units: Units) -> Matrices:
    """The steady Kalman predictor, from the nodes and the inputs."""
    space, nodes, channels = StateSpace.of(system), system.nodes, system.channels
    gain, c = steady_gain(space), space.observed(np.eye(space.size))[:channels]
    a, d = (
        space.advanced(np.eye(space.size) - gain @ c),
        space.mixing[:nodes, :channels] * (np.arange(channels) >= nodes),
    )
    return Matrices(a, space.advanced(gain) / units, units[:nodes, None] * c[:nodes], units[:nodes, None] * d / units)
