"""What the nodes do under given inputs, with no measurement to go by."""

import numpy as np
import pandas as pd

from jaxvbnet._data.frames import Data
from jaxvbnet._data.gaps import Series
from jaxvbnet._data.timeline import is_dated, sample_times
from jaxvbnet._data.transforms.trends import line_through
from jaxvbnet._errors import check_count, warn
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import Aligned, in_order, labels, named, on_grid
from jaxvbnet._results.prediction.forecasting import check_complete, check_followed
from jaxvbnet._results.prediction.joint_predictor import JointPredictor
from jaxvbnet._results.prediction.one_step import predictor_of
from jaxvbnet._results.prediction.phase import settled_cycles
from jaxvbnet._results.preprocessing import line_of, logarithms_of


def simulate(
    posterior: Posterior, u: Data | int, *, noise: bool = False, seed: int = 0, experiment: int | None = None
) -> pd.DataFrame:
    """What the nodes do under the inputs `u` alone, from a past at the usual levels.

    After `detrend`, the usual levels are the straight lines through the data that were inferred from, by default the
    first experiment's. The run starts on them at the first time of `u`, or without times where those data started.

    Args:
        u: The inputs of one experiment; for a network without any, the number of samples.
        noise: Whether each node is driven by Gaussian noise of its variance too. Hidden causes, sensor noise and
            wandering levels then act as well.
        seed: For that noise.
        experiment: As for `predict`.
    """
    check_count("seed", seed, least=0)
    if not posterior.inputs:
        check_count("without inputs, u is the number of samples, and", u, least=1)
    frame = named(u, "u", "u", posterior.inputs) if posterior.inputs else pd.DataFrame(index=range(u))  # type: ignore[arg-type]
    part = on_grid(posterior, u, frame, in_order(frame, "u", posterior.inputs), "u")
    check_complete(part.values, "u")
    predictor, rng = predictor_of(posterior, experiment), np.random.default_rng(seed) if noise else None
    nodes, logarithms, summed = (
        len(posterior.nodes),
        logarithms_of(posterior),
        posterior.settings["detrend"] == "difference",
    )
    values = logarithms.taken(np.hstack([np.full((len(part.values), nodes), np.nan), part.values]))
    line = _line(posterior, part, values, experiment or 0)
    rest = np.diff(values, axis=0, prepend=line[:1]) if summed else values - line[1:]
    rest[:, :nodes] = np.nan
    cycles = settled_cycles(posterior, frame.index, part.slots, rest, experiment, simulated=True)
    run = predictor.simulated if isinstance(predictor, JointPredictor) else predictor.filled
    with np.errstate(over="ignore", invalid="ignore"):
        path = run(rest - cycles, rng)[0] + cycles[:, :nodes]
        path = logarithms.undone(line[0, :nodes] + path.cumsum(axis=0) if summed else line[1:, :nodes] + path)
    check_followed(posterior, path[None], experiment)
    return pd.DataFrame(path[part.slots], frame.index, labels(posterior.nodes))


def _line(posterior: Posterior, part: Aligned, values: Series, experiment: int) -> Series:
    """The trend, from the sample before the first."""
    if (detrend := posterior.settings["detrend"]) is None:
        return np.zeros((len(values) + 1, values.shape[1]))
    if (line := line_of(posterior, experiment)) is None:
        warn("this result was saved without its trends, so the nodes' levels are unknown; infer it again for those")
        trend = line_through(values, len(values)) if detrend == "linear" else values
        return np.nan_to_num(np.vstack([trend[:1], trend]))
    times = sample_times(part.frame.index, part.slots)
    comparable = times is not None and is_dated(part.frame.index) == posterior.operating_point.dated
    return line.course(len(values), times[0] if times is not None and comparable else None)
