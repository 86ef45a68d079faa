"""Predictions one step ahead."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxvbnet._data.frames import Data
from jaxvbnet._data.gaps import Series
from jaxvbnet._data.transforms.trends import line_through, running_line
from jaxvbnet._errors import InputError
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import Aligned, aligned, labels, reassembled
from jaxvbnet._results.prediction.joint_predictor import JointPredictor
from jaxvbnet._results.prediction.phase import running_cycles
from jaxvbnet._results.prediction.predictor import Predictor
from jaxvbnet._results.preprocessing import logarithms_of

_PASSES = 3  # between a line and cycles, since part of a turn tilts the line, and that shifts the phase


def predict(
    posterior: Posterior, y: Data, u: Data | None = None, *, experiment: int | None = None, present_inputs: bool = False
) -> Any:  # noqa: ANN401
    """Each sample of `y` as predicted from the samples before it, shaped like `y`.

    NaN where the past is too short, or a value that the node needs is missing. The joint model predicts by a Kalman
    filter, which goes on through gaps. With `detrend="linear"`, each sample's line is fitted to those before it.

    Args:
        y: As for `infer`. DataFrames are matched by name, and arrays by position.
        u: The inputs, if the network has any.
        experiment: Whose offsets and dynamics to use. By default the offsets of all are averaged; with separate
            dynamics, the experiments of `y` are taken to be those that were inferred from.
        present_inputs: Take the inputs of the predicted sample as known. This matters only for an input that acts
            within one sample, whose present value is otherwise extrapolated from its past.
    """
    parts = aligned(posterior, y, u)
    pairs = zip(parts, _predictions(posterior, parts, experiment, present_inputs), strict=True)
    results = [part.shaped(predicted, posterior.nodes) for part, predicted in pairs]
    return reassembled(y, parts, results)


def fitness(
    posterior: Posterior, y: Data, u: Data | None = None, *, experiment: int | None = None, present_inputs: bool = False
) -> pd.Series:
    """Each node's `100 · (1 − ‖y − ŷ‖ / ‖y − ȳ‖)` for `predict`: 100 is perfect, and 0 no better than the mean.

    Give data that the network has not seen. NaN for a node that is constant, or never predicted.
    """
    parts, nodes = aligned(posterior, y, u), len(posterior.nodes)
    errors, spreads, units = np.zeros(nodes), np.zeros(nodes), posterior.operating_point.units[:nodes]
    for part, predicted in zip(parts, _predictions(posterior, parts, experiment, present_inputs), strict=True):
        actual = np.where(np.isnan(predicted), np.nan, part.values[:, :nodes])
        varies = np.fmax.reduce(actual) > np.fmin.reduce(actual)
        mean = np.nansum(actual, axis=0) / np.maximum(np.count_nonzero(~np.isnan(actual), axis=0), 1)
        errors += np.nansum(((actual - predicted) / units) ** 2, axis=0)
        spreads += varies * np.nansum(((actual - mean) / units) ** 2, axis=0)
    if not spreads.any():
        raise InputError(
            f"y has nothing to score: it must vary, and run for over {max(posterior.lags)} samples without a gap"
        )
    scores = 100 * (1 - np.sqrt(errors / np.where(spreads > 0, spreads, np.nan)))
    return pd.Series(scores, labels(posterior.nodes), name="fitness")


def _predictions(
    posterior: Posterior, parts: list[Aligned], experiment: int | None, present_inputs: bool
) -> list[Float[np.ndarray, "_sample node"]]:
    in_turn = experiment is None and posterior.separate and len(parts) == len(posterior.lags)
    logarithms, results = logarithms_of(posterior), []
    for number, part in enumerate(parts):
        like = number if in_turn else experiment
        predicted = one_step(posterior, part, logarithms.taken(part.values), like, present_inputs)
        results.append(logarithms.undone(predicted))
    return results


def one_step(
    posterior: Posterior, part: Aligned, values: Series, experiment: int | None, present_inputs: bool
) -> Float[np.ndarray, "sample node"]:
    """In the model's units, which are logarithms where it took them. No trend or phase rests on a later sample."""
    predictor, detrend = predictor_of(posterior, experiment), posterior.settings["detrend"]
    cycles, linear = np.zeros_like(values), detrend == "linear"
    trend, expected = running_line(values) if linear else (trend_of(values, len(values), detrend),) * 2
    for _ in range(0 if posterior.cycles is None else _PASSES if linear else 1):
        cycles = running_cycles(posterior, part.frame.index, part.slots, values - trend, experiment, predictor.lags)
        trend, expected = running_line(values - cycles) if linear else (trend, expected)
    rest = values - (trend + cycles)
    if not isinstance(predictor, JointPredictor):
        deviations = predictor.one_step(rest)
    elif part.times is None:
        deviations = predictor.one_step(rest, present_inputs)
    else:
        deviations = predictor.at_times(rest, part.times)
    predicted = (expected + cycles)[:, : len(posterior.nodes)] + deviations
    predicted[: predictor.lags + (detrend == "difference")] = np.nan
    return predicted


def predictor_of(posterior: Posterior, experiment: int | None) -> Predictor | JointPredictor:
    return Predictor.of(posterior, experiment) if posterior.joint is None else JointPredictor.of(posterior, experiment)


def trend_of(values: Float[np.ndarray, "sample channel"], known: int, detrend: str | None) -> np.ndarray:
    """What `detrend` takes away. A line is fitted to the first `known` samples."""
    if detrend == "linear":
        return line_through(values[:known], len(values))
    if detrend == "difference":
        return np.vstack([np.full_like(values[:1], np.nan), values[:-1]])
    return np.zeros_like(values)
