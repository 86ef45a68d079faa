"""What was done to the recordings before the fit, and where they ended. A result keeps it among its settings."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.gaps import Series
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.transforms.logarithms import Logarithms
from jaxvbnet._data.transforms.trends import line_through, stretches
from jaxvbnet._data.unmeasured import Code, Unmeasured, without_codes
from jaxvbnet._results.posterior import Posterior

KEY = "preprocessing"  # in stored files, like the names within it
_LAST_ROWS = 12  # by which the end of an experiment is recognised


@dataclass(frozen=True, eq=False)
class Line:
    """An experiment's straight line, from its last long pause on."""

    levels: list[float]  # of each channel at the start
    slopes: list[float]  # for one sample
    start: float | None  # the time, if the data told it
    step: float | None

    def course(self, samples: int, start: float | None) -> Series:
        """From the sample before the time `start`; without times, from that before its own start."""
        first = 0.0 if start is None or self.start is None or not self.step else (start - self.start) / self.step
        return np.array(self.levels) + np.outer(first + np.arange(-1, samples), self.slopes)


def record(given: Recordings, unmeasured: Unmeasured, logarithms: Logarithms, detrend: str | None) -> dict[str, Any]:
    """The settings that hold it."""
    lines = map(_line, logarithms.applied(unmeasured.as_gaps(given)).experiments, given.times) if detrend else ()
    stored = {
        "shifts": [[place, shift] for place, shift in logarithms.shifts.items()],
        "lines": [vars(line) for line in lines],
        "codes": [list(code) for code in unmeasured.codes],
        "ends": [_digest(without_codes(series[-_LAST_ROWS:], unmeasured.codes)) for series in given.experiments],
    }
    return {"log": [str(given.channels[place]) for place in logarithms.shifts] or None, KEY: stored}


def logarithms_of(posterior: Posterior) -> Logarithms:
    return Logarithms(posterior.channels, dict(_stored(posterior, "shifts")))


def codes_of(posterior: Posterior) -> list[Code]:
    return _stored(posterior, "codes")


def line_of(posterior: Posterior, experiment: int) -> Line | None:
    """None without `detrend`, and for a result of a release that did not keep it."""
    lines = _stored(posterior, "lines")
    return Line(**lines[experiment]) if lines else None


def fitted_samples(posterior: Posterior, values: Series) -> int:
    """How many of the first samples reach to the end of an experiment that was inferred from; 0 if none is found."""
    ends, stops = set(_stored(posterior, "ends")), range(len(values), _LAST_ROWS - 1, -1)
    stop = next((stop for stop in stops if _digest(values[stop - _LAST_ROWS : stop]) in ends), 0) if ends else 0
    rows = np.unique(np.nan_to_num(values[stop - _LAST_ROWS : stop]), axis=0)
    return stop * (len(rows) >= _LAST_ROWS // 2)  # quiet rows, as between events, could be those of any recording


def _stored(posterior: Posterior, name: str) -> list:
    return posterior.settings.get(KEY, {}).get(name, [])


def _line(series: Series, times: Float[np.ndarray, " sample"] | None) -> Line:
    first, stop = stretches(series, len(series))[-1]
    here, after = np.nan_to_num(line_through(series[first:], max(stop - first, 2))[:2])
    clock = (
        (None, None)
        if times is None
        else (float(times[first]), float(np.ptp(times[first:]) / max(stop - first - 1, 1)))
    )
    return Line(here.tolist(), (after - here).tolist(), *clock)


def _digest(rows: Series) -> str:
    """Of the leading digits, which a text file keeps."""
    fractions, exponents = np.frexp(np.nan_to_num(rows))
    return hashlib.sha256(fractions.astype("<f4").tobytes() + exponents.astype("<i2").tobytes()).hexdigest()[:16]
