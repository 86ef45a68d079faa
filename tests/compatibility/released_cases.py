"""A spread of inputs and options, and all that the public interface says about each result.

With commit 5d65f3e installed, `python released_cases.py FILE` wrote `stored/results-5d65f3e.npz`.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxvbnet


def recording(seed, samples=400, nodes=5, noise=None, curve=lambda x: x, delay=2):
    """A chain of nodes, and an input into the first."""
    rng = np.random.default_rng(seed)
    u, y = rng.standard_normal((samples, 1)), rng.standard_normal((samples, nodes)) if noise is None else noise(rng)
    for t in range(delay, samples):
        y[t] += 0.4 * y[t - 1]
        y[t, 0] += 0.8 * u[t - 1, 0]
        y[t, 1::2] += 0.6 * curve(y[t - 1, :-1:2])
        y[t, 2::2] -= 0.5 * y[t - delay, 1:-1:2]
    return y, u


def with_values(data, share, value):
    y, u = data
    return np.where(np.random.default_rng(0).random(y.shape) < share, value, y), u


def experiments(*lengths):
    return tuple(map(list, zip(*(recording(k, samples) for k, samples in enumerate(lengths)), strict=True)))


def dated(data):
    y, u = data
    index = pd.date_range("2024-01-01", periods=len(y), freq="15min")
    return pd.DataFrame(y, index, list("abcde")).drop(index[50:53]), pd.DataFrame(u, index, ["pump"]).drop(index[50:53])


def shared_noise(reached, nodes=5):
    return lambda rng: rng.standard_normal((600, nodes)) + rng.standard_normal((600, 1)) * (np.arange(nodes) < reached)


PLAIN, LAGS = recording(0), {"lags": 6}
HALF_RATE = np.where((np.arange(400) % 2 == 0)[:, None] & (np.arange(5) == 1), np.nan, PLAIN[0]), PLAIN[1]
MASKS = {"allowed": ~np.eye(5, k=-1, dtype=bool) | (np.arange(5) > 0), "required": np.eye(5, k=4, dtype=bool)}
CASES = {
    "default": (PLAIN, {}),
    "late response": (recording(1, 1500, 3, delay=26), {}),
    "no input": ((PLAIN[0], None), LAGS | {"dt": 0.5}),
    "short": (recording(2, 60), LAGS),
    "masks": (PLAIN, LAGS | MASKS | {"allowed_inputs": np.arange(5)[:, None] < 2}),
    "constant": ((PLAIN[0] * (np.arange(5) != 3), PLAIN[1]), LAGS),
    "dates": (dated(PLAIN), LAGS),
    "gaps": (with_values(PLAIN, 0.03, np.nan), LAGS),
    "half rate": (HALF_RATE, LAGS),
    "spikes": (with_values(PLAIN, 0.01, 40.0), LAGS),
    "heavy tails": (recording(3, 600, noise=lambda rng: rng.standard_t(3, (600, 5))), LAGS),
    "curves": (recording(4, 600, curve=np.abs), LAGS),
    "forced student": (PLAIN, LAGS | {"noise": "student"}),
    "forced curves": (PLAIN, LAGS | {"nonlinear": True}),
    "forced averaging": (PLAIN, LAGS | {"average": True, "seed": 3}),
    "forced tempering": (PLAIN, LAGS | {"cautious": True}),
    "all off": (recording(4, 600, curve=np.abs), LAGS | {"noise": "gaussian", "nonlinear": False, "average": False}),
    "correlated pair": (recording(5, 600, noise=shared_noise(2)), LAGS),
    "common cause": (recording(6, 600, noise=shared_noise(5)), LAGS),
    "linear trend": ((PLAIN[0] + np.arange(400)[:, None] / 50, PLAIN[1]), LAGS | {"detrend": "linear"}),
    "differences": ((PLAIN[0].cumsum(axis=0), PLAIN[1].cumsum(axis=0)), LAGS | {"detrend": "difference"}),
    "experiments": (experiments(150, 200, 120), LAGS),
    "fragments": (experiments(*[30] * 8), LAGS),
    "separate": (experiments(200, 300), {"dynamics": "separate", "lags": [4, 6]}),
    "screened": (recording(7, 300, 24), LAGS | {"screen": True}),
    "screened, common cause": (recording(8, 600, 24, shared_noise(24, 24)), LAGS | {"screen": True}),
    "float32": (PLAIN, LAGS | {"dtype": "float32"}),
    "dc": (PLAIN, LAGS | {"kernel": "dc"}),
    "backward": (PLAIN, LAGS | {"method": "backward"}),
    "backward, student": (with_values(PLAIN, 0.01, 40.0), LAGS | {"method": "backward", "noise": "student"}),
    "backward, quadrature": (PLAIN, LAGS | {"method": "backward", "integrator": "quadrature"}),
    "backward, plain updates": (PLAIN, LAGS | {"method": "backward", "accelerate": False, "tolerance": 0.01}),
    "backward, ss": (PLAIN, LAGS | {"method": "backward", "kernel": "ss"}),
    "keb": (PLAIN, LAGS | {"method": "keb"}),
}


def inferred(name, **more):
    """The result, and the number of warnings."""
    data, options = CASES[name]
    with warnings.catch_warnings(record=True, action="always", category=jaxvbnet.InferenceWarning) as caught:
        return jaxvbnet.infer(*data, **options | more), len(caught)


def figures(name, network):
    y, u = (part[0] if isinstance(part, list) else part for part in CASES[name][0])
    with warnings.catch_warnings(action="ignore"):
        parts = {
            "lags": network.lags,
            "log odds": np.hstack([network.log_odds, network.input_log_odds]),
            "adjacency": network.adjacency,
            "lenient": network.with_threshold(false_discovery_rate=0.3).adjacency,
            "nonlinear": network.nonlinear,
            "coefficients": np.hstack([network.coefficients(), network.input_coefficients()]),
            "noise": network.noise().iloc[:, 1:],
            "bounds": network.fits().bound,
            "path": network.backward_path(network.nodes[2]).bound,
            "dynamics": network.dynamics().sort_values(["source", "target"]).loc[:, "probability":"curved"],
            "diagnostics": network.diagnostics().drop(columns=["node", "correlated_with"]),
            "prediction": np.asarray(network.predict(y, u, experiment=0))[-10:],
            "forecast": network.forecast(y, u, experiment=0, draws=50),
        }
    return {f"{name}: {part}": np.asarray(values, float) for part, values in parts.items()}


if __name__ == "__main__":
    recorded = {}
    for name in CASES:
        network, warned = inferred(name)
        recorded |= figures(name, network) | {f"{name}: warnings": warned}
    np.savez_compressed(sys.argv[1], **recorded)
