"""Which kernel suits which kind of response: five nodes in a chain, whose links all have one shape."""

import argparse
import warnings
from typing import Any

import numpy as np
from support.common import markdown, positive

import jaxvbnet

NODES, LAGS, SAMPLES, NORM = 5, 20, 300, 0.4
LAG = np.arange(LAGS)
RESPONSES = {
    "one lag": np.eye(LAGS)[0],
    "decaying": 0.7**LAG,
    "slow and smooth": (LAG + 1) * 0.75**LAG,
    "alternating": (-0.8) ** LAG,
    "oscillating": 0.85**LAG * np.cos(1.2 * LAG),
    "delayed by four": np.eye(LAGS)[4],
}
KERNELS = ["tc", "dc", "ss"]
METHODS: dict[str, dict[str, Any]] = {
    **{f"backward, {kernel}": {"method": "backward", "kernel": kernel} for kernel in KERNELS},
    "search": {},
}


def scores(shape: np.ndarray, seed: int, options: dict[str, Any]) -> tuple[float, float, int]:
    """The share of links found, the error of the responses over their norm, and the number of false links."""
    response, links = NORM * shape / np.linalg.norm(shape), np.eye(NODES, k=-1, dtype=bool)
    y = np.random.default_rng(seed).standard_normal((NODES * LAGS + SAMPLES, NODES))
    for node in range(1, NODES):
        y[:, node] += np.convolve(y[:, node - 1], np.r_[0, response])[: len(y)]
    network = jaxvbnet.infer(y[-SAMPLES:], lags=LAGS, progress=False, **options)
    error = np.sqrt(np.mean(np.sum((network.coefficients()[links] - response) ** 2, axis=1))) / NORM
    return network.adjacency[links].mean(), error, np.sum(network.adjacency & ~links)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=positive, default=20)
    trials = parser.parse_args().trials
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    results = np.array(
        [
            [[scores(shape, seed, options) for seed in range(trials)] for options in METHODS.values()]
            for shape in RESPONSES.values()
        ]
    )
    rows = [
        [name, *(f"{100 * found:.0f} / {100 * error:.0f}" for found, error, _ in means)]
        for name, means in zip(RESPONSES, results.mean(axis=2), strict=True)
    ]
    rows.append(["false links in all", *results[..., 2].sum(axis=(0, 2)).astype(int)])
    print("TPR / error of the responses, in percent\n\n" + markdown(["Response", *METHODS], rows))


if __name__ == "__main__":
    main()
