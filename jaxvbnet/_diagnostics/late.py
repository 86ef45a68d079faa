"""What to tell the user about a dependence that comes later than the model's responses."""

import math
from collections.abc import Collection

from jaxvbnet._errors import first_few
from jaxvbnet._model.delays.dead_times import Pair
from jaxvbnet._model.delays.scan import DelayScan, Dependence
from jaxvbnet._thresholds import THRESHOLDS

_SHOWN = 4
_ROOM_TO_DECAY = 1.25


def unexplained(scan: DelayScan) -> list[Dependence]:
    """For each node, the clearest dependence on another channel. Its parents and children would only repeat it."""
    clear = (
        late for late in scan.found if late.source != late.target and late.correlation > THRESHOLDS.harmless_correlation
    )
    clearest: dict[int, Dependence] = {}
    for late in clear:
        clearest.setdefault(late.target, late)
    return list(clearest.values())


def late_warnings(scan: DelayScan, cut_off: Collection[Pair] = (), joint: bool = False) -> list[str]:
    """Links that are `cut_off` have a warning of their own."""
    if not (found := [late for late in unexplained(scan) if (late.target, late.source) not in cut_off]):
        return []
    names, latest = scan.dataset.channels, max(late.peak for late in found)
    links = [f"{names[late.source]} -> {names[late.target]} after {late.peak} samples" for late in found]
    shown = first_few(links, _SHOWN)
    remedy = "shift the source by that delay, or resample to a longer step"
    if joint:
        remedy = f"the joint model's responses end at lag {scan.lags}, so {remedy}"
    elif latest > scan.lags:
        lags = math.ceil(_ROOM_TO_DECAY * latest)
        remedy = f"set lags={lags} (--lags {lags}), {remedy}"
    return [f"the model leaves out a clear, late dependence, so a link may be missing or false: {shown}; {remedy}"]
