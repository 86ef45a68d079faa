"""Known joint systems, and their distribution by dense algebra."""

import numpy as np

from jaxvbnet import Model
from jaxvbnet._system.system import JointSystem

REGRESSION = Model(fast_links=False, hidden_causes=False, sensor_noise=False, wandering_levels=False)

# Four nodes, the input 4 and the hidden cause 5, as {(target, source): {lag: coefficient}}. 0 and 1 form a fast loop.
LINKS = {
    (0, 0): {1: 0.5},
    (1, 1): {1: 0.3, 2: -0.2},
    (2, 2): {1: 0.4},
    (3, 3): {1: -0.3},
    (5, 5): {1: 0.7},
    (1, 0): {0: 0.6, 1: 0.2},
    (0, 1): {0: -0.3},
    (2, 1): {3: 0.5},
    (0, 4): {0: 0.8, 2: 0.3},
    (2, 5): {0: 0.7},
    (3, 5): {2: -0.6},
}
VARIANCES = [[0.5, 0.4, 0.3, 0.6], [0.1, 0.2, 0.05, 0.15], [0.01, 0, 0.02, 0]]


def system_of(links=LINKS, variances=VARIANCES, inputs=1, causes=1):
    responses = np.zeros((len(links), 9))
    for row, response in zip(responses, links.values(), strict=True):
        row[list(response)] = list(response.values())
    targets, sources = np.array(list(links)).T
    return JointSystem(targets, sources, responses, np.array(variances, float), inputs, causes)


def dense_covariance(system, samples, first_level=1e5, burn_in=100):
    """Of the measured channels and the causes, as (sample, signal, sample, signal). The inputs are white."""
    by_lag, total = system.by_lag(), samples + burn_in
    signals = by_lag.shape[1]
    links = sum(np.kron(np.eye(total, k=-lag), matrix) for lag, matrix in enumerate(by_lag))
    response = np.linalg.inv(np.eye(total * signals) - links)[burn_in * signals :]
    drive, sensor, step = (
        np.pad(row, (0, signals - system.nodes), constant_values=rest)
        for row, rest in zip(system.variances, [1, 0, 0], strict=True)
    )
    time = np.arange(samples)
    covariance = response * np.tile(drive, total) @ response.T + np.kron(np.eye(samples), np.diag(sensor))
    covariance += np.kron(np.minimum.outer(time, time), np.diag(step))
    covariance += np.kron(np.ones((samples, samples)), np.diag(first_level * (step > 0)))
    return covariance.reshape(samples, signals, samples, signals)


def conditional(covariance, series):
    """The mean and the variance of every signal at every sample, given the values of `series` that are not NaN."""
    samples, signals = covariance.shape[:2]
    values = np.pad(series, [(0, 0), (0, signals - series.shape[1])], constant_values=np.nan).ravel()
    known, matrix = ~np.isnan(values), covariance.reshape(len(values), -1)
    weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known])
    variance = matrix.diagonal() - np.sum(weights * matrix[known], axis=0)
    return (values[known] @ weights).reshape(samples, signals), variance.reshape(samples, signals)


def sampled(system, samples, seed, inputs=None):
    """The measured channels and the causes, from a past of zeros."""
    rng, by_lag, nodes = np.random.default_rng(seed), system.by_lag(), system.nodes
    signals = rng.standard_normal((samples, by_lag.shape[1]))
    signals[:, :nodes] *= np.sqrt(system.variances[0])
    if inputs is not None:
        signals[:, nodes : system.channels] = inputs
    for now in range(samples):
        past = sum(by_lag[lag] @ signals[now - lag] for lag in range(1, min(now, 8) + 1))
        signals[now] = np.linalg.solve(np.eye(by_lag.shape[1]) - by_lag[0], signals[now] + past)
    sensor, steps = np.sqrt(system.variances[1:, None]) * rng.standard_normal((2, samples, nodes))
    signals[:, :nodes] += sensor + steps.cumsum(axis=0)
    return signals[:, : system.channels], signals[:, system.channels :]
