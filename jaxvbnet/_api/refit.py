"""A result inferred again from the start of some data, so that the rest is new to it."""

from contextlib import ExitStack
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from jaxvbnet._api.begin import begin
from jaxvbnet._api.options import Options
from jaxvbnet._data.frames import Data, Names, input_parts, split
from jaxvbnet._data.timeline import is_timed
from jaxvbnet._errors import InputError, collected_warnings
from jaxvbnet._model.model import OPTIONS, Model
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import Aligned, labels, named
from jaxvbnet._variational.kernels.choice import KERNELS


def named_inputs(posterior: Posterior, y: Data, u: Data | None, parts: list[Aligned]) -> list[pd.DataFrame] | None:
    """Those of each experiment, under the network's names and with the index of its nodes."""
    if u is None:
        return None
    given = zip(input_parts(y, split(y, "y"), u), parts, strict=True)
    return [named(inputs, "u", "u", posterior.inputs).set_axis(part.frame.index) for inputs, part in given]


def inferred_again(
    posterior: Posterior, parts: list[Aligned], u: list[pd.DataFrame] | None, ends: list[int], resources: dict[str, Any]
) -> Posterior:
    """From each experiment's samples before its end, with the result's settings and constraints.

    What the data chose, they choose again: a choice made on all of them would have seen the held-out part.
    """

    def early(frames: list[pd.DataFrame], names: Names) -> list[pd.DataFrame]:
        triples = zip(frames, parts, ends, strict=True)
        return [frame[part.slots < end].reindex(columns=labels(names)) for frame, part, end in triples]

    y = early([part.frame for part in parts], posterior.nodes)
    settings: dict[str, Any] = posterior.settings | {"kernel": _kernel(posterior.settings.get("kernel"))}
    if (lags := settings.get("lags")) and not (posterior.separate and len(lags) == len(y)):
        settings["lags"] = max(lags)
    if not is_timed(y[0].index):
        settings["resample"] = None
    elif settings.get("resample"):
        settings["resample"] = pd.Timedelta(seconds=posterior.dt) if posterior.operating_point.dated else posterior.dt
    model = Model(**{name: settings[name] for name in OPTIONS if name in settings} | _constraints(posterior))
    options = {field.name: settings[field.name] for field in fields(Options) if field.name in settings}
    options.update({"progress": False} | resources)
    with collected_warnings(), ExitStack() as stack:  # the whole has given the warnings
        return begin(stack, y, u and early(u, posterior.inputs), model, **options).posterior()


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
