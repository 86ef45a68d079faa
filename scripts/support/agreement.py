"""A small case for each method and model, whose figures must be the same on every device."""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxvbnet
from jaxvbnet import Model, functional
from jaxvbnet.simulation import Setting, imperfect_recording, random_network, sparse_recording, sweep

Figures = dict[str, np.ndarray]

_REGRESSION = dict.fromkeys(["fast_links", "hidden_causes", "sensor_noise", "wandering_levels", "cycles"], False)


def _inferred(y: object, u: object = None, **options: object) -> Figures:
    with warnings.catch_warnings(action="ignore", category=jaxvbnet.InferenceWarning):
        network = jaxvbnet.infer(y, u, progress=False, **options)
    figures = {"links": network.adjacency, "probability": network.probability, "noise": network.noise_sd}
    return figures if network.settings.get("time_model") else figures | {"responses": network.coefficients()}


def _with_inputs(experiments: int = 1, **options: object) -> Figures:
    system = random_network(nodes=5, hidden=2, inputs=5, seed=1)
    y, u = zip(*(system.simulate(200, seed=seed) for seed in range(experiments)), strict=True)
    return _inferred(list(y), list(u), lags=10, **options)


def _imperfect(kind: str, nodes: int = 10) -> Figures:
    recording = imperfect_recording(kind, 500, seed=1)
    return _inferred(pd.DataFrame(recording.y[:, :nodes], None if recording.times is None else recording.times))


def _screened(dtype: str) -> Figures:
    return _inferred(sparse_recording(150, 500, seed=1).y, dtype=dtype, processes=1, model=Model(**_REGRESSION))


def _sweep() -> Figures:
    table = sweep(Setting("random", random_network, 200, known_wiring=True), trials=8, progress=False)
    return {"links": table[["true_positives", "false_positives"]].to_numpy(), "fitness": table["fitness"].to_numpy()}


def _batch_of_fits(method: str) -> Figures:
    ys = np.stack([sparse_recording(5, 200, seed=seed).y for seed in range(4)])
    with jax.enable_x64():
        fit = jax.jit(jax.vmap(partial(functional.fit, key=jax.random.key(0), method=method, lags=8)))(ys)
        return jax.device_get({"links": fit.adjacency, "probability": fit.probability, "responses": fit.responses})


def _gradient() -> Figures:
    recording = sparse_recording(5, 200, seed=1)
    with jax.enable_x64():
        bound, gradient = jax.value_and_grad(functional.bound)(recording.y, recording.links, lags=8)
    return jax.device_get({"bound": bound, "gradient": gradient})


CHECKS: dict[str, Callable[[], Figures]] = {
    "search": _with_inputs,
    "backward": partial(_with_inputs, method="backward"),
    "keb": partial(_with_inputs, method="keb"),
    "separate": partial(_with_inputs, experiments=2, dynamics="separate"),
    "kernel": partial(_with_inputs, method="backward", kernel="dc"),
    "student-curves": partial(_with_inputs, noise="student", nonlinear=True),
    "average": partial(_with_inputs, average=True),
    "screen": partial(_screened, "float64"),
    "float32": partial(_screened, "float32"),
    "joint": partial(_imperfect, "everything"),
    "continuous": partial(_imperfect, "uneven", nodes=5),
    "sweep": _sweep,
    "vmap-search": partial(_batch_of_fits, "search"),
    "vmap-backward": partial(_batch_of_fits, "backward"),
    "bound": _gradient,
}


def difference(ours: Figures, reference: Figures) -> tuple[int, float]:
    """How many links differ, and the largest relative error ‖ours − reference‖ / ‖reference‖ of the other figures."""
    if {name: np.shape(figure) for name, figure in ours.items()} != {
        name: np.shape(figure) for name, figure in reference.items()
    }:
        return 0, np.inf  # another model, or other lags
    links = np.abs(np.subtract(ours.get("links", 0), reference.get("links", 0), dtype=float)).sum()
    errors = [
        np.linalg.norm(np.subtract(ours[name], figure)) / np.linalg.norm(figure)
        for name, figure in reference.items()
        if name != "links"
    ]
    return int(links), float(np.max(errors))
