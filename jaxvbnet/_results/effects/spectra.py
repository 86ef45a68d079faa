"""Directed influence by frequency: partial directed coherence, and the directed transfer function."""

from collections.abc import Callable, Hashable, Iterator
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxvbnet._errors import InputError, check_choice, check_switch
from jaxvbnet._results.bands import summarised, tails
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.effects.stability import check_stable
from jaxvbnet._results.effects.subnetwork import Subnetwork
from jaxvbnet._results.links.responses import points
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system.linear_system import LinearSystem

Measure = Literal["pdc", "dtf"]
MEASURES = {"pdc": "partial directed coherence", "dtf": "directed transfer function"}

Pairs = Int[np.ndarray, "2 pair"]  # targets and sources
Sizes = Float[np.ndarray, "row pair"]

_FREQUENCIES = 101
_FEWEST_POINTS, _POINTS_TO_NYQUIST = 8, 128  # of the average over a band
_MOST_NODES = 500  # for the DTF of all pairs, whose draws are kept
_DRAWS = 1000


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
        pair = np.array([[part.place(end)], [part.place(start)]])
        rows = _measured(part, pair, 2 * np.pi * dt * hertz, measure, generalised, lambda sizes: np.hstack([*sizes]))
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
    points_in_band = max(int(2 * dt * np.ptp(ends) * _POINTS_TO_NYQUIST), _FEWEST_POINTS)
    places, weights = np.polynomial.legendre.leggauss(points_in_band)

    def mean(sizes: Iterator[Sizes]) -> Sizes:
        return np.asarray(sum(weight / 2 * size for weight, size in zip(weights, sizes, strict=True)))

    targets, sources = pairs = _joined(part, measure)
    rows = _measured(part, pairs, np.pi * dt * (ends.sum() + np.ptp(ends) * places), measure, generalised, mean)
    table = pd.DataFrame({"source": posterior.names(sources), "target": posterior.names(targets)})
    return table.assign(**summarised(rows, level)).sort_values("estimate", ascending=False, ignore_index=True)


def _measured(
    part: Subnetwork,
    pairs: Pairs,
    angles: Float[np.ndarray, " point"],
    measure: Measure,
    generalised: bool,
    combined: Callable[[Iterator[Sizes]], np.ndarray],
) -> np.ndarray:
    """The measure at each angle in turn, combined: for the estimate, and then for draws."""
    if not pairs.size:
        return np.zeros((2, 0))
    size, at_angle = len(part.signals), {"pdc": _pdc, "dtf": _dtf}[measure]

    def of(systems: LinearSystem) -> np.ndarray:
        noise_sd = np.sqrt(systems.variances[:, 0])
        units = np.where(noise_sd > 0, noise_sd, 1) if generalised else np.tile(1 / part.units, (systems.draws, 1))
        return combined(at_angle(systems.at_angle(angle), units / units.max(), pairs) for angle in angles)

    solved = size * len(np.unique(pairs[0])) * (measure == "dtf")
    work = 20 * part.estimate.responses.size + 100 * solved + 1000 * size
    return part.over_draws(of, len(angles) * work, held=8 * solved + 100 * size + len(angles), most=_DRAWS)


def _pdc(matrix: sparse.csr_array, units: Float[np.ndarray, "row node"], pairs: Pairs) -> Sizes:
    """After Baccalá and Sameshima. `units` are those in which the nodes are compared."""
    squares = (sparse.diags_array(1 / units.ravel()) @ abs(matrix)).power(2).tocsr()
    targets, sources = (units.shape[1] * np.arange(len(units))[:, None] + pairs[:, None]).reshape(2, -1)
    return np.sqrt(np.ravel(squares[targets, sources]) / squares.sum(axis=0)[sources]).reshape(len(units), -1)


def _dtf(matrix: sparse.csr_array, units: Float[np.ndarray, "row node"], pairs: Pairs) -> Sizes:
    """After Kamiński and Blinowska. Only the targets' rows of the inverse are computed."""
    (rows, nodes), (targets, places) = units.shape, np.unique(pairs[0], return_inverse=True)
    pulses = np.tile(np.arange(nodes)[:, None] == targets, (rows, 1)).astype(complex)
    inverse = splu(matrix.T.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1).solve(pulses)
    sizes = np.abs(inverse).reshape(rows, nodes, len(targets)) * units[:, :, None]
    return sizes[:, pairs[1], places] / np.linalg.norm(sizes, axis=1)[:, places]


def _joined(part: Subnetwork, measure: Measure) -> Pairs:
    """The pairs of two nodes whose measure is not zero."""
    pairs = np.array([part.estimate.targets, part.estimate.sources])
    if measure == "dtf":
        if len(part.signals) > _MOST_NODES:
            raise InputError(
                f"the DTF of all pairs takes at most {_MOST_NODES} nodes; use directed_spectrum, or the PDC"
            )
        pairs = np.array([(end, start) for start in part.signals for end in part.downstream(start).signals]).T
    return pairs[:, pairs[0] != pairs[1]]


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
        period = Clock.of(part.posterior, part.experiment).words(1 / nyquist)
        unit = f"Hz, which is one cycle in {period}" if point.dated else "cycles a unit of time"
        if np.isnan(point.steps[part.experiment]):
            unit = "cycles a sample; for hertz, give infer the time step in seconds as dt"
        raise InputError(f"the frequencies must lie between 0 and the Nyquist frequency, {nyquist:.6g} {unit}")
    return hertz
