"""Directed influence by frequency: partial directed coherence, and the directed transfer function."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxvbnet._errors import InputError, check_choice, check_switch
from jaxvbnet._posterior.bands import summarised, tails
from jaxvbnet._posterior.effects.stability import check_stable
from jaxvbnet._posterior.effects.subnetwork import Subnetwork
from jaxvbnet._posterior.effects.systems import Systems
from jaxvbnet._posterior.posterior import Posterior
from jaxvbnet._posterior.responses import points

Measure = Literal["pdc", "dtf"]
MEASURES = {"pdc": "partial directed coherence", "dtf": "directed transfer function"}

_FREQUENCIES = 101
_FEWEST_POINTS, _POINTS_TO_NYQUIST = 8, 128  # of the average over a band
_MOST_NODES = 2000  # the matrices are dense


def directed_spectrum(
    posterior: Posterior,
    source: Hashable,
    target: Hashable,
    frequencies: ArrayLike | None = None,
    *,
    measure: Measure = "pdc",
    generalised: bool = False,
    level: float = 0.9,
    experiment: int = 0,
) -> pd.DataFrame:
    """Partial directed coherence or the directed transfer function: `estimate`, `lower` and `upper`, by frequency.

    Both lie between 0 and 1, and are not squared. They concern the nodes, with inputs and hidden causes held still
    and without the sensors' noise. Links within one sample count.

    Args:
        source: A node.
        target: A node.
        frequencies: In cycles a unit of time, which is hertz for dates or a `dt` in seconds. By default from zero to
            the Nyquist frequency.
        measure: "pdc", partial directed coherence, is the direct link's part in all that leaves the source.
            "dtf", the directed transfer function, is the source's part in all that reaches the target by any path.
        generalised: Measure each node in units of its own noise. Without this, both depend on the nodes' units.
        level: The credibility of the band, at each frequency on its own.
        experiment: Whose dynamics, if they are separate.
    """
    tails(level)
    part, dt = _nodes(posterior, measure, generalised, experiment), posterior.step(experiment)
    start, end = (_node(posterior, name) for name in (source, target))
    hertz = np.linspace(0, 0.5 / dt, _FREQUENCIES) if frequencies is None else _checked(frequencies, part)
    part = (part.upstream(end) if measure == "dtf" else _with_children(part, start)).checked()
    rows = np.zeros((2, len(hertz)))
    if start in part.signals and end in part.signals:
        _check_size(part)

        def spectrum(systems: Systems) -> Float[np.ndarray, "row point"]:
            angles, ends = 2 * np.pi * dt * hertz, (part.place(end), part.place(start))
            return np.column_stack([_sizes(part, systems, own, measure, generalised)[:, *ends] for own in angles])

        rows = part.over_draws(spectrum, len(hertz) * _work(part, measure), held=8 * len(part.signals) ** 2)
    return pd.DataFrame(summarised(rows, level), pd.Index(hertz, name="frequency"))


def band_connectivity(
    posterior: Posterior,
    low: float,
    high: float,
    *,
    measure: Measure = "pdc",
    generalised: bool = False,
    level: float = 0.9,
    experiment: int = 0,
) -> pd.DataFrame:
    """The mean of `directed_spectrum` between two frequencies, for all pairs. The other arguments are the same.

    Returns:
        A row for each `source` and other `target`, with `estimate`, `lower` and `upper`, the largest first. Pairs
        without a fitted link, or for "dtf" without a path, have the value zero and are left out.
    """
    tails(level)
    part, dt = _nodes(posterior, measure, generalised, experiment).checked(), posterior.step(experiment)
    if (ends := _checked([low, high], part)).shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"a band needs two frequencies, the lower first, not {low!r} and {high!r}")
    _check_size(part)
    places, weights = np.polynomial.legendre.leggauss(
        max(int(2 * dt * np.ptp(ends) * _POINTS_TO_NYQUIST), _FEWEST_POINTS)
    )
    angles = np.pi * dt * (ends.sum() + np.ptp(ends) * places)
    joined = np.zeros((len(part.signals),) * 2, bool)
    joined[part.estimate.targets, part.estimate.sources] = True
    for source in part.signals.tolist() if measure == "dtf" else ():
        joined[part.downstream(source).signals, source] = True
    targets, sources = np.nonzero(joined & ~np.eye(len(joined), dtype=bool))

    def mean(systems: Systems) -> Float[np.ndarray, "row pair"]:
        sizes = (_sizes(part, systems, angle, measure, generalised)[:, targets, sources] for angle in angles)
        return np.asarray(sum(weight / 2 * own for weight, own in zip(weights, sizes, strict=True)))

    rows = part.over_draws(mean, len(angles) * _work(part, measure), held=8 * len(joined) ** 2)
    table = pd.DataFrame({"source": posterior.names(sources), "target": posterior.names(targets)})
    return table.assign(**summarised(rows, level)).sort_values("estimate", ascending=False, ignore_index=True)


def _sizes(
    part: Subnetwork, systems: Systems, angle: float, measure: Measure, generalised: bool
) -> Float[np.ndarray, "row target source"]:
    """Baccalá and Sameshima's measure, or Kamiński and Blinowska's."""
    matrix, noise_sd = systems.at_angle(angle), np.sqrt(systems.variances[:, 0])
    units = np.where(noise_sd > 0, noise_sd, 1) if generalised else part.units.min() / part.units[None]
    if measure == "pdc":
        sizes = np.abs(matrix) / units[:, :, None]
        return sizes / np.linalg.norm(sizes, axis=1, keepdims=True)
    sizes = np.abs(np.linalg.inv(matrix)) * units[:, None, :]
    return sizes / np.linalg.norm(sizes, axis=2, keepdims=True)


def _nodes(posterior: Posterior, measure: Measure, generalised: bool, experiment: int) -> Subnetwork:
    check_choice("measure", measure, MEASURES)
    check_switch("generalised", generalised)
    part = Subnetwork.whole(posterior, experiment).of_nodes()
    check_stable(part, np.inf)
    return part


def _node(posterior: Posterior, name: Hashable) -> int:
    if name in posterior.inputs + posterior.causes:
        raise InputError(f"these measures are between nodes, and {name!r} is none; use frequency_response for it")
    return posterior.node(name)


def _with_children(part: Subnetwork, source: int) -> Subnetwork:
    children = part.estimate.targets[part.estimate.sources == source]
    return Subnetwork(part.posterior, part.experiment, np.union1d(children, source))


def _checked(frequencies: ArrayLike, part: Subnetwork) -> Float[np.ndarray, " point"]:
    hertz = points("the frequencies", frequencies, "iuf").ravel().astype(float)
    nyquist, point = 0.5 / part.posterior.step(part.experiment), part.posterior.operating_point
    if np.any((hertz < 0) | (hertz > (1 + 1e-9) * nyquist)):
        unit = "Hz" if point.dated else "cycles a unit of time"
        if np.isnan(point.steps[part.experiment]):
            unit = "cycles a sample; for hertz, give infer the time step in seconds as dt"
        raise InputError(f"the frequencies must lie between 0 and the Nyquist frequency, {nyquist:.6g} {unit}")
    return hertz


def _check_size(part: Subnetwork) -> None:
    if len(part.signals) > _MOST_NODES:
        raise InputError(
            f"this concerns {len(part.signals):,} nodes, over {_MOST_NODES:,}; ask for the PDC of one link"
        )


def _work(part: Subnetwork, measure: Measure) -> float:
    return len(part.signals) ** 2 * (20 + len(part.signals) * (measure == "dtf"))
