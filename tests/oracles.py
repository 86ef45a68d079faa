"""Slow, obvious versions of what the library computes, and small cases to run both on."""

import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter
from scipy.special import gammaln

from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import gather
from jaxvbnet._errors import collected_warnings
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._model.specification import Specification
from jaxvbnet._model.structure_prior import structure_prior
from jaxvbnet._variational.regression import Regression


def tc(beta, lags):
    lag = np.arange(1, lags + 1)
    return beta ** np.maximum.outer(lag, lag)


def dc(decay, correlation, lags):
    lag = np.arange(1, lags + 1)
    return decay ** (np.add.outer(lag, lag) / 2) * correlation ** np.abs(np.subtract.outer(lag, lag))


def ss(beta, lags):
    lag = np.arange(1, lags + 1)
    later = np.maximum.outer(lag, lag)
    return beta ** (np.add.outer(lag, lag) + later) / 2 - beta ** (3 * later) / 6


def lagged(series, lags):
    """[row, channel, k] is the channel k + 1 samples earlier."""
    return np.array([series[now - lags : now][::-1].T for now in range(lags, len(series))])


def draw(seed, rows, links, lags, noise=0.5):
    """Regressors and a target that links 0 and 1 drive."""
    rng = np.random.default_rng(seed)
    phi = lagged(lfilter([1], [1, -0.4], rng.standard_normal((rows + lags, links)), axis=0), lags)
    responses = np.zeros((links, lags))
    responses[:2] = np.array([0.8 * 0.6 ** np.arange(lags), -0.5 * (np.arange(lags) == 1)])[:links]
    return phi, np.tensordot(phi, responses) + noise * rng.standard_normal(rows)


def regression_of(*blocks, summed=True, **priors):
    """From one (regressors, target) for each block of separate dynamics. `summed` is the TC fit's basis."""
    lags = [phi.shape[2] for phi, _ in blocks]
    sums = [phi.cumsum(2) if summed else phi for phi, _ in blocks]
    sums = [np.pad(phi, [(0, 0), (0, 0), (0, max(lags) - phi.shape[2])]) for phi in sums]
    ys = [y for _, y in blocks]
    return Regression(
        jnp.array([np.tensordot(phi, phi, (0, 0)) for phi in sums]),
        jnp.stack([np.tensordot(y, phi, 1) for phi, y in zip(sums, ys, strict=True)], axis=1),
        jnp.array(sum(y @ y for y in ys)),
        jnp.array(float(sum(map(len, ys)))),
        jnp.array(lags),
        **priors,
    )


def marginal(blocks, priors, a0=1e-3, b0=1e-3):
    """log p(Y) and E[σ], from the dense covariance of Y. `priors[link](lags)` is a link's covariance."""
    log_det = residual = rows = 0
    for phi, y in blocks:
        covariance = np.eye(len(y))
        for link, prior in priors.items():
            covariance += phi[:, link] @ prior(phi.shape[2]) @ phi[:, link].T
        log_det += np.linalg.slogdet(covariance)[1]
        residual += y @ np.linalg.solve(covariance, y)
        rows += len(y)
    shape, rate = a0 + rows / 2, b0 + residual / 2
    constant = a0 * np.log(b0) - gammaln(a0) + gammaln(shape) - rows / 2 * np.log(2 * np.pi)
    return constant - log_det / 2 - shape * np.log(rate), shape / rate


def chain(seed, samples=300, noise=1.0, gain=0.8):
    """y0 → y1 → (one hidden state) → y2, an unconnected y3, and one input into y0."""
    rng = np.random.default_rng(seed)
    u, e = rng.standard_normal((samples, 1)), noise * rng.standard_normal((samples, 4))
    y = np.zeros((samples, 4))
    for now in range(2, samples):
        y[now] = e[now] + [
            0.5 * y[now - 1, 0] + u[now - 1, 0],
            gain * y[now - 1, 0],
            -0.6 * y[now - 2, 1],
            0.7 * y[now - 1, 3],
        ]
    return y, u


CHAIN_LINKS = np.eye(4, k=-1, dtype=bool) & (np.arange(4) < 3)[:, None]


def wide(seed, nodes=40, samples=400):
    """Each node follows its own past and two others. Returns the series and the links."""
    rng = np.random.default_rng(seed)
    a = 0.2 * np.eye(nodes)
    for node in range(nodes):
        a[node, (node + 1 + rng.choice(nodes - 1, 2, replace=False)) % nodes] = rng.choice([-0.38, 0.38], 2)
    y = rng.standard_normal((samples, nodes))
    for now in range(1, samples):
        y[now] += a @ y[now - 1]
    return y, (a != 0) & ~np.eye(nodes, dtype=bool)


def assert_same(network, other, tolerance=0.0):
    for part in (lambda n: n.log_odds, lambda n: n.coefficients(), lambda n: n.noise_sd, lambda n: n.fits().bound):
        np.testing.assert_allclose(part(network), part(other), rtol=tolerance, atol=tolerance)
    np.testing.assert_array_equal(network.adjacency, other.adjacency)


def with_warnings(function, *arguments, **options):
    """The result, and its warnings in one text."""
    with collected_warnings() as said:
        return function(*arguments, **options), "\n".join(said)


def design_of(experiments, lags, separate=False):
    """Linear links with Gaussian noise, all of them allowed."""
    recordings = gather(experiments, None)
    prior = structure_prior(recordings, None, None, None, None)
    return Design(prepare(recordings, despike=False), Specification(lags, separate, None, prior, PLAIN_NOISE))
