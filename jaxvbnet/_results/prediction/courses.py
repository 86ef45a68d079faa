"""The hidden causes' courses in time."""

import numpy as np
import pandas as pd

from jaxvbnet._data.frames import Data
from jaxvbnet._errors import InputError
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.prediction.alignment import one_experiment
from jaxvbnet._results.prediction.joint_predictor import JointPredictor
from jaxvbnet._results.prediction.one_step import trend_of
from jaxvbnet._results.prediction.phase import settled_cycles
from jaxvbnet._results.preprocessing import logarithms_of
from jaxvbnet._system import kalman


def hidden_courses(
    posterior: Posterior, y: Data | None = None, u: Data | None = None, *, experiment: int | None = None
) -> pd.DataFrame:
    """Each hidden cause's posterior mean over time, given the samples before and after; a column for each cause.

    The sign and the unit are those of `hidden_causes`. The frame is empty if the model has no cause.

    Args:
        y: One experiment, whose index the result gets. By default the data that were inferred from, by the time
            since their first sample, in which long pauses are shortened.
        u: The inputs over `y`, if the network has any.
        experiment: Which of the inferred experiments, by default the first; with `y`, as for `predict`.
    """
    posterior.block(experiment or 0)  # for its check
    if y is None and u is not None:
        raise InputError("u is given without y")
    if posterior.joint is None or not posterior.causes:
        return pd.DataFrame()
    if y is None:
        if not posterior.joint.courses:
            raise InputError("this result holds no courses; give y to estimate them from")
        course, first = posterior.joint.courses[experiment or 0], posterior.settings["detrend"] == "difference"
        time = pd.Index((first + np.arange(len(course))) * posterior.step(experiment or 0), name="time")
        return pd.DataFrame(course, time, list(posterior.causes), copy=True)
    part = one_experiment(posterior, y, u, "the courses are those of")
    values = logarithms_of(posterior).taken(part.values)
    rest = values - trend_of(values, len(values), posterior.settings["detrend"])
    rest -= settled_cycles(posterior, part.frame.index, part.slots, rest, experiment)
    course = kalman.smoothed(posterior.joint.system, JointPredictor.of(posterior, experiment).standard(rest)).causes
    return pd.DataFrame(course[part.slots], part.frame.index, list(posterior.causes))
