"""Predictions of data that the predicting network has not seen."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._api.infer import infer
from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._data.frames import Data, input_parts, split
from jaxvbnet._data.timeline import is_timed
from jaxvbnet._errors import InputError, collected_warnings
from jaxvbnet._model.kernels.choice import KERNELS
from jaxvbnet._model.model import OPTIONS, Model
from jaxvbnet._plots.curves import in_node_order
from jaxvbnet._posterior.posterior import Posterior
from jaxvbnet._posterior.prediction.alignment import Aligned, aligned, labels, named

FITTED_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Trial:
    """One experiment. The samples before `first` are only the past of those that are scored."""

    part: Aligned
    predicted: Float[np.ndarray, "row node"]
    first: int


def trials(network: Network, y: Data, u: Data | None, is_new: bool, resources: dict[str, Any]) -> list[Trial]:
    """Unless the data are new, the network is inferred again from the start of each experiment, with its settings."""
    posterior = posterior_of(network)
    parts = aligned(posterior, y, u)
    frames, drives = [part.frame for part in parts], None
    if u is not None:
        given = zip(input_parts(y, split(y, "y"), u), frames, strict=True)
        drives = [named(own, "u", "u", posterior.inputs).set_axis(frame.index) for own, frame in given]
    firsts = [0 if is_new else int(FITTED_SHARE * len(part.values)) for part in parts]
    predictor = network
    if not is_new:
        early = [part.slots < first for part, first in zip(parts, firsts, strict=True)]
        predictor = _inferred_again(posterior, _rows(frames, early), drives and _rows(drives, early), resources)
    like = 0 if posterior.separate and len(parts) != len(predictor.lags) else None
    predictions = predictor.predict(frames, drives, experiment=like)
    return [
        Trial(part, in_node_order(network, part, predicted), first)
        for part, predicted, first in zip(parts, predictions, firsts, strict=True)
    ]


def fitness(scored: list[Trial]) -> Float[np.ndarray, " node"]:
    """As `Network.fitness`, of the held-out samples alone."""
    errors, spreads = np.zeros((2, scored[0].predicted.shape[1]))
    for trial in scored:
        slots, rows = np.unique(trial.part.slots, return_index=True)
        predicted = trial.predicted[rows[slots >= trial.first]]
        actual = pd.DataFrame(trial.part.values[slots[slots >= trial.first], : len(errors)]).mask(np.isnan(predicted))
        errors += ((actual - predicted) ** 2).sum().to_numpy()
        spreads += ((actual.max() > actual.min()) * ((actual - actual.mean()) ** 2).sum()).to_numpy()
    if not spreads.any():
        raise InputError("too few held-out samples have a past that is long enough to predict them from")
    return 100 * (1 - np.sqrt(errors / np.where(spreads > 0, spreads, np.nan)))


def _rows(frames: list[pd.DataFrame], chosen: list[np.ndarray]) -> list[pd.DataFrame]:
    return [frame[rows] for frame, rows in zip(frames, chosen, strict=True)]


def _inferred_again(
    posterior: Posterior, y: list[pd.DataFrame], u: list[pd.DataFrame] | None, resources: dict[str, Any]
) -> Network:
    """What the data chose, they choose again: a choice made on all of them would have seen the held-out part."""
    settings: dict[str, Any] = posterior.settings | {"kernel": _kernel(posterior.settings.get("kernel"))}
    if (lags := settings.get("lags")) and not (posterior.separate and len(lags) == len(y)):
        settings["lags"] = max(lags)
    if not is_timed(y[0].index):
        settings["resample"] = None
    elif settings.get("resample"):
        settings["resample"] = pd.Timedelta(seconds=posterior.dt) if posterior.operating_point.dated else posterior.dt
    model = Model(**{name: settings[name] for name in OPTIONS if name in settings} | _constraints(posterior))
    keywords = inspect.signature(infer).parameters
    options = {name: value for name, value in settings.items() if name in keywords and name not in OPTIONS}
    options.update({"progress": False} | resources)
    in_order = [frame.reindex(columns=labels(posterior.nodes)) for frame in y]
    drives = u and [frame.reindex(columns=labels(posterior.inputs)) for frame in u]
    with collected_warnings():  # the whole has given them
        return infer(in_order, drives, model=model, **options)


def _kernel(recorded: list | None) -> str | None:
    if recorded is None:
        return None
    if recorded[0].lower() not in KERNELS:
        raise InputError(f"a result does not hold its own kernel, {recorded[0]}, so it cannot be inferred again")
    return recorded[0].lower()


def _constraints(posterior: Posterior) -> dict[str, Any]:
    """From the infinite log odds. Only the masks that are needed, since each holds every pair."""
    nodes, varies = len(posterior.nodes), posterior.varies
    forbidden, required = [], []
    for target, fit in enumerate(posterior.fits):
        row = np.where(varies & varies[target] & (np.arange(len(varies)) != target), fit.odds.row(varies), 0)
        forbidden.append(np.flatnonzero(row == -np.inf))
        required.append(np.flatnonzero(row == np.inf))
    masks: dict[str, Any] = {}
    for name, marked, default in [("allowed", forbidden, True), ("required", required, False)]:
        if any(map(len, marked)):
            mask = np.full((nodes, len(varies)), default)
            for row, sources in zip(mask, marked, strict=True):
                row[sources] = not default
            masks |= {name: mask[:, :nodes], f"{name}_inputs": mask[:, nodes:]}
    return masks
