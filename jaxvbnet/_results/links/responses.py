"""The dynamics of the links, with credible bands."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike
from scipy.special import chdtri

from jaxvbnet._errors import InputError, check_choice, check_count
from jaxvbnet._results import tables
from jaxvbnet._results.bands import band, summarised, tails
from jaxvbnet._results.joint.tables import added_noise, variances
from jaxvbnet._results.joint.transfers import further_noises
from jaxvbnet._results.links.equation import Equation
from jaxvbnet._results.links.transfer import Form, Transfer
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system.added_noise import WANDERING_LEVELS

_DRAWS, _DRAWS_A_ROW = 4000, 1000
_FREQUENCIES = 200


def impulse_response(
    posterior: Posterior,
    source: Hashable,
    target: Hashable,
    *,
    form: Form = "dsf",
    samples: int | None = None,
    level: float = 0.9,
    experiment: int = 0,
) -> pd.DataFrame:
    """How `target` answers one unit of `source` for one sample: `estimate`, `lower` and `upper`, by time.

    Args:
        source: A node, an input or a hidden cause. The target itself stands for its noise (`H`), or in the predictor
            for its own past. A link within one sample answers at time 0.
        target: A node.
        form: "dsf" lets the target's own dynamics act, with the other nodes held still: `Q`, `P` or `H`.
            "predictor" gives the coefficients of the one-step prediction: `F_y` or `F_u`. Under the joint model they
            are those of the target's equation, from lag 0, between values without their added noise.
        samples: How many; by default twice the lags, and at least 20.
        level: The credibility of the band, at each time on its own.
        experiment: Whose dynamics, if they are separate.
    """
    return by_time(posterior, _impulses(posterior, source, target, form, samples, experiment), level, experiment)


def step_response(
    posterior: Posterior,
    source: Hashable,
    target: Hashable,
    *,
    form: Form = "dsf",
    samples: int | None = None,
    level: float = 0.9,
    experiment: int = 0,
) -> pd.DataFrame:
    """As `impulse_response`, for a source that rises by one unit and stays there."""
    return by_time(
        posterior, _impulses(posterior, source, target, form, samples, experiment).cumsum(axis=1), level, experiment
    )


def frequency_response(
    posterior: Posterior,
    source: Hashable,
    target: Hashable,
    omega: ArrayLike | None = None,
    *,
    form: Form = "dsf",
    level: float = 0.9,
    experiment: int = 0,
) -> pd.DataFrame:
    """The complex `response`, its `magnitude`, and its `phase` in degrees, each of the two with `_lower` and `_upper`.

    `omega` is in radians a unit of time, and by default spans the three decades up to the Nyquist frequency.
    The phase is followed from frequency zero. The other arguments are those of `impulse_response`.
    """
    transfer, dt = transfer_of(posterior, source, target, form, experiment, _DRAWS), posterior.step(experiment)
    omega = np.geomspace(1e-3, 1, _FREQUENCIES) * np.pi / dt if omega is None else points("omega", omega, "iuf").ravel()
    if np.any((omega < 0) | (omega > (1 + 1e-9) * np.pi / dt)):
        raise InputError(f"omega must lie between 0 and the Nyquist frequency, π / dt = {np.pi / dt:.6g}")
    values = transfer.at(np.exp(1j * omega * dt))
    phase = transfer.phase(omega * dt)
    columns = {"response": values[0]}
    for name, rows in [
        ("magnitude", np.abs(values)),
        ("phase", np.degrees(phase + np.angle(values * values[0].conj()))),
    ]:
        columns |= summarised(rows, level, name)
    return pd.DataFrame(columns, pd.Index(omega, name="omega"))


def dsf(
    posterior: Posterior, z: ArrayLike, *, experiment: int = 0, all_noises: bool = False
) -> tuple[Complex[np.ndarray, "*point node _column"], ...]:
    """`(Q, P, H)` of `Y = Q Y + P U + H E` at the complex points `z`, such as `exp(1j * omega * dt)`.

    `Q` and `P` include the links within one sample. `H` is diagonal, with a column for each node's own noise.
    With `all_noises`, a column follows for each hidden cause, whose noise has variance one, and then for each row of
    `added_noise()`. Only then does `H E` hold all the noise of a model with those terms.
    """
    places, nodes = points("z", z, "iufc").astype(complex), len(posterior.nodes)
    if np.any(places == 0):
        raise InputError("z must not be zero")
    result = np.zeros((places.size, nodes, nodes + len(posterior.inputs)), complex)
    for target, fit in enumerate(posterior.fits):
        equation = Equation.of(posterior, target, experiment)
        for source in {target, *fit.sources.tolist()}:
            result[:, target, source] = equation.transfer(source, "dsf").at(places.ravel())[0]
    result[:, np.isnan(posterior.noise_sd)] = np.nan
    square, p = np.split(result, [nodes], axis=-1)
    q, h = np.where(np.eye(nodes), 0, square), np.where(np.eye(nodes), square, 0)
    if all_noises:
        if np.any(places == 1) and (added_noise(posterior).kind == WANDERING_LEVELS.option).any():
            raise InputError("a wandering level has a pole at z = 1; leave out that point, or all_noises")
        h = np.concatenate([h, further_noises(posterior, q, places.ravel())], axis=-1)
    return tuple(matrix.reshape(*places.shape, *matrix.shape[1:]) for matrix in (q, p, h))


def dynamics(posterior: Posterior, *, level: float = 0.9, experiment: int = 0) -> pd.DataFrame:
    """The reported links, those from inputs too, with their `sign`, `gain` (and its band) and `delay`.

    The sign is that of the largest coefficient. The gain is where the step response of the DSF settles. The delay is
    the time to the first coefficient that is clearly not zero, and 0 for a link within one sample. A link outside the
    fitted structure has NaN for all. A `curved` link has the sign and gain of its best straight line.
    For data with dates, `delay_text` gives the delay in words.
    """
    tails(level)
    dt, links = posterior.step(experiment), tables.links(posterior, input_links=True)
    table = np.full((len(links), 5), np.nan)
    sources, targets = (np.array([posterior.places[name] for name in links[end]], int) for end in ("source", "target"))
    for target in np.unique(targets).tolist():
        equation = Equation.of(posterior, target, experiment, _DRAWS_A_ROW)
        for row in np.flatnonzero((targets == target) & np.isin(sources, equation.sources)):
            transfer = equation.transfer(sources[row], "dsf")
            gains, sizes = transfer.at(np.ones(1, complex))[:, 0].real, np.abs(transfer.forward[0])
            sign = np.sign(transfer.forward[0, sizes.argmax()])
            table[row] = sign, gains[0], *band(gains[1:], level), dt * equation.onset(sources[row])
    columns = dict(zip(["sign", "gain", "gain_lower", "gain_upper", "delay"], table.T, strict=True))
    curved = [source in posterior.fits[end].curved for source, end in zip(sources, targets, strict=True)]
    numbers = links[["source", "target", "probability"]].assign(**columns, curved=np.array(curved, bool))
    return tables.with_text(numbers, "delay", posterior, experiment)


def noise(posterior: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """A row a node: the `variance` of the noise that drives it, in its own units squared, with `lower` and `upper`.

    A sensor's noise is apart from this, in `added_noise`.
    """
    if posterior.joint is not None:
        variance, lower, upper = variances(posterior, level)[:, 0]
    else:
        variance = (posterior.noise_sd * posterior.operating_point.sd_over_scale) ** 2
        degrees_of_freedom = np.array([fit.degrees_of_freedom for fit in posterior.fits])
        lower, upper = variance * degrees_of_freedom / chdtri(degrees_of_freedom, tails(level)[:, None])
    return pd.DataFrame({"node": list(posterior.nodes), "variance": variance, "lower": lower, "upper": upper})


def transfer_of(
    posterior: Posterior, source: Hashable, target: Hashable, form: Form, experiment: int, draws: int
) -> Transfer:
    check_choice("form", form, ("dsf", "predictor"))
    hidden = source in posterior.causes
    start = len(posterior.channels) + posterior.causes.index(source) if hidden else posterior.channel(source)
    if np.isnan(posterior.fits[end := posterior.node(target)].noise_sd):
        raise InputError(f"the fit of {target!r} broke down, so its responses are unknown")
    equation = Equation.of(posterior, end, experiment, draws)
    if start != end and start not in equation.sources:
        raise InputError(
            f"{source!r} -> {target!r} is not in the fitted structure, so it has no response; "
            "for an effect through other nodes use total_response, or to fit this link, require it"
        )
    return equation.transfer(start, form)


def _impulses(
    posterior: Posterior, source: Hashable, target: Hashable, form: Form, samples: int | None, experiment: int
) -> Float[np.ndarray, "row sample"]:
    transfer = transfer_of(posterior, source, target, form, experiment, _DRAWS)
    return transfer.impulse(sample_count(posterior, samples, experiment))


def sample_count(posterior: Posterior, samples: int | None, experiment: int) -> int:
    samples = max(2 * posterior.lags[experiment], 20) if samples is None else samples
    check_count("samples", samples, least=1)
    return samples


def by_time(posterior: Posterior, rows: Float[np.ndarray, "row sample"], level: float, experiment: int) -> pd.DataFrame:
    time = pd.Index(np.arange(rows.shape[1]) * posterior.step(experiment), name="time")
    return pd.DataFrame(summarised(rows, level), time)


def points(name: str, values: ArrayLike, kinds: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if array.dtype.kind not in kinds or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite {'' if 'c' in kinds else 'real '}numbers, not {values!r}")
    return array
