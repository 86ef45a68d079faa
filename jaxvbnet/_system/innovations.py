"""What a joint system fails to predict, and draws of the values that are missing."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxvbnet._system import kalman
from jaxvbnet._system.added_noise import ADDED_NOISES
from jaxvbnet._system.kalman import Series
from jaxvbnet._system.linear_system import Run
from jaxvbnet._system.state_space import StateSpace
from jaxvbnet._system.system import JointSystem

_BURN_IN = 200


class Innovations(NamedTuple):
    scores: Float[np.ndarray, "sample node"]  # white and uncorrelated if the system is right; zero where missing
    log_densities: Float[np.ndarray, " sample"]  # of the nodes, given the past and the present inputs


def innovations(system: JointSystem, series: Series) -> Innovations:
    """The inputs must be complete. The symmetric root of the precision keeps each score closest to its own node."""
    nodes, samples = system.nodes, len(series)
    weighted, log_densities, precision = np.zeros((samples, system.channels)), np.zeros(samples), np.zeros((nodes,) * 2)
    gain, information = None, np.zeros((system.channels,) * 2)
    for now, step in enumerate(kalman.steps(StateSpace.of(system), series)):
        if step.gain is not gain:
            gain, information[:] = step.gain, 0
            information[np.ix_(gain.seen, gain.seen)] = gain.whitener.T @ gain.whitener
        weighted[now, gain.seen] = step.innovations @ gain.whitener
        precision += information[:nodes, :nodes] / samples
        squares = step.innovations @ step.innovations - np.sum(series[now, nodes:] ** 2)
        log_densities[now] = gain.log_determinant - (squares + np.sum(gain.seen < nodes) * np.log(2 * np.pi)) / 2
    values, vectors = np.linalg.eigh(precision)
    root = vectors / np.sqrt(np.where(values > 1e-12, values, np.inf)) @ vectors.T
    return Innovations(weighted[:, :nodes] @ root * ~np.isnan(series[:, :nodes]), log_densities)


def imputed(system: JointSystem, series: Series, rng: np.random.Generator) -> Series:
    """The gaps drawn from their posterior, by Durbin and Koopman's simulation smoother."""
    free = free_run(system, len(series), rng)
    return free + kalman.smoothed(system, series - free).measurements


def free_run(system: JointSystem, samples: int, rng: np.random.Generator) -> Series:
    """Measurements with the inputs at zero."""
    linear, nodes = system.linear(), system.nodes
    noises = rng.standard_normal((_BURN_IN + samples, 1, linear.signals)) * np.sqrt(linear.variances[:, 0])
    run = Run(linear, noises[:0])
    measured = np.vstack([run.advance(noise) for noise in noises])[_BURN_IN:, : system.channels]
    for noise, variances in zip(ADDED_NOISES, system.variances[1:], strict=True):
        added = rng.standard_normal((samples, nodes)) * np.sqrt(variances)
        for now in range(1, samples if noise.pole and variances.any() else 0):
            added[now] += noise.pole * added[now - 1]
        measured[:, :nodes] += added
    return measured
