"""The hidden causes and the added noises, as tables in the user's units."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from jaxvbnet._results.bands import tails
from jaxvbnet._results.links.equation import Equation
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.tables import peak_columns, with_text
from jaxvbnet._system.added_noise import ADDED_NOISES


def hidden_causes(posterior: Posterior, *, all_pairs: bool = False) -> pd.DataFrame:
    """The nodes that each hidden cause reaches, with a probability above the threshold. Empty if there is no cause.

    A cause is never measured, so its sign and its place in time are conventions: compare the signs and delays of
    its nodes with each other. Its unit is the standard deviation of the noise that drives it.

    Args:
        all_pairs: Also list the nodes below the threshold. Outside the fitted structure, their sign, delay,
            coefficient and lag are missing.

    Returns:
        A row for each `cause` and `node`: the `probability`, the `sign` and `delay` as in `dynamics`, and the largest
        `coefficient` and its `lag` as in `links`. For data with dates, `delay_text` gives the delay in words.
    """
    reach = np.zeros((0, 0)) if posterior.joint is None else posterior.joint.reach.T
    causes, nodes = np.nonzero((reach > posterior.threshold) | all_pairs)
    coefficient, lag, delay = np.zeros(len(nodes)), np.zeros(len(nodes), int), np.full(len(nodes), np.nan)
    for row, (source, node) in enumerate(zip((len(posterior.channels) + causes).tolist(), nodes.tolist(), strict=True)):
        if source in (equation := Equation.of(posterior, node)).sources:
            (coefficient[row],), (lag[row],) = posterior.peaks(node, np.array([source]))
            delay[row] = posterior.dt * equation.onset(source)
    table = pd.DataFrame(
        {
            "cause": [posterior.causes[cause] for cause in causes],
            "node": posterior.names(nodes),
            "probability": reach[causes, nodes],
            "sign": np.where(np.isnan(delay), np.nan, np.sign(coefficient)),
            "delay": delay,
            **peak_columns(coefficient, lag),
        }
    )
    return with_text(table, "delay", posterior)


def added_noise(posterior: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """The noise that is added to a node's measurement, and does not travel along links. Empty if the model has none.

    Returns:
        A row for each `kind` in the model and each `node` that varies: the `variance` in the node's units squared,
        with `lower` and `upper`. "sensor_noise" is white. "wandering_levels" is a random walk, and the variance is
        that of one sample's step.
    """
    estimate, lower, upper = variances(posterior, level)[:, 1:]
    kinds, nodes = np.nonzero(estimate)
    columns = {"variance": estimate[kinds, nodes], "lower": lower[kinds, nodes], "upper": upper[kinds, nodes]}
    return pd.DataFrame({"kind": [ADDED_NOISES[k].option for k in kinds], "node": posterior.names(nodes), **columns})


def variances(posterior: Posterior, level: float) -> Float[np.ndarray, "3 1+kind node"]:
    """The joint model's estimates, and the ends of their log-normal intervals."""
    quantiles, nodes = np.append(0, ndtri(tails(level))), len(posterior.nodes)
    if (joint := posterior.joint) is None:
        return np.zeros((3, 1, nodes))
    estimates = joint.system.variances * posterior.operating_point.scale[:nodes] ** 2
    return estimates * np.exp(np.multiply.outer(quantiles, joint.log_variance_sds))
