"""More lags and dead times, where a result shows responses that came too late for it."""

import math

import numpy as np

from jaxvbnet._data.lags import most_lags
from jaxvbnet._model.delays.dead_times import Delays, Pair
from jaxvbnet._model.delays.scan import FIRST_LATE, DelayScan
from jaxvbnet._model.residuals import Equation
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._thresholds import THRESHOLDS

_ROOM_TO_DECAY = 1.25


def longer_lags(fit: NetworkFit) -> tuple[int, ...] | None:
    """Doubled, until they pass a response that is cut off or a source that the errors follow. None if there is no
    need, or no room."""
    design = fit.design
    most, now = most_lags(design.samples, design.lags, design.columns, design.separate), max(design.lags)
    if max(most) <= now:
        return None
    late = [late for late in fit.residuals.scan.found if min(design.lags) < late.peak <= max(most)]
    needed = max(now * bool(fit.cut_off_links()), late[0].peak if late else 0)
    if not needed:
        return None
    factor = 2 ** max(1, math.ceil(math.log2(_ROOM_TO_DECAY * needed / now)))
    longer = tuple(min(factor * lags, limit) for lags, limit in zip(design.lags, most, strict=True))
    costly = max(longer) > THRESHOLDS.heavy_tailed_lags and fit.residuals.heavy_tailed
    return None if costly and all(response.source == response.target for response in late) else longer


def further_delays(fit: NetworkFit) -> Delays | None:
    """With an onset for each late response that the fit missed or had to strain for. None if there is no new one.

    A source's parents and children get theirs too, so that the search can choose between them on equal terms.
    """
    known, strained = fit.design.specification.structure_prior.delays.onsets, _strained(fit)
    scan, onsets = _scan_without(fit, strained), dict(known)
    for late in (late for late in scan.found if late.peak <= max(fit.design.lags)):
        pair = late.target, late.source
        begins_at_once = late.source == late.target or (late.source in fit.nodes[late.target].sources)
        before = known.get(pair, (1,) * (begins_at_once and pair not in strained))
        if (after := tuple(sorted({*before, late.onset}))) != (1,):
            onsets[pair] = after
    for pair in onsets.keys() & {*known, *strained}:
        if onsets[pair][0] > 1 and scan.early(*pair) > THRESHOLDS.early_response:
            onsets[pair] = tuple(sorted({1, *onsets[pair]}))
    return Delays(onsets) if onsets != known else None


def tell_the_same(one: NetworkFit, other: NetworkFit) -> bool:
    """Whether they report the same links, with about the same peaks."""

    def agree(first: NodePosterior, second: NodePosterior) -> bool:
        sources = first.odds.above(one.cutoff, one.varies)
        return np.array_equal(sources, second.odds.above(one.cutoff, one.varies)) and np.allclose(
            first.peaks(sources)[0], second.peaks(sources)[0], rtol=THRESHOLDS.blurred_peak, atol=0
        )

    return all(map(agree, one.nodes, other.nodes))


def _strained(fit: NetworkFit) -> set[Pair]:
    """Links without a dead time that peak late: so late that a go-between would do, or too late to be reported."""
    known, pairs = fit.design.specification.structure_prior.delays.onsets, set()
    for target, node in enumerate(fit.nodes):
        peaks = np.abs(node.responses).max(axis=1).argmax(axis=1) + 1
        if peaks.max(initial=0) < FIRST_LATE:
            continue
        reported = node.odds.at(node.sources, fit.varies) > np.float64(fit.cutoff)
        late = np.where(reported, peaks > THRESHOLDS.strained_lag, peaks >= FIRST_LATE) & (node.terms == 0)
        pairs |= {(target, source) for source in node.sources[late].tolist() if source != target}
    return pairs - set(known)


def _scan_without(fit: NetworkFit, pairs: set[Pair]) -> DelayScan:
    def rest(equation: Equation) -> Equation:
        if equation.node not in targets:
            return equation
        sources = (equation.columns % fit.design.channels).tolist()
        kept = np.array([(equation.node, source) not in pairs for source in sources], bool)
        return Equation(equation.node, equation.columns[kept], equation.responses[kept])

    residuals, targets = fit.residuals, {target for target, _ in pairs}
    return (residuals.of_others(list(map(rest, residuals.equations))) if pairs else residuals).scan
