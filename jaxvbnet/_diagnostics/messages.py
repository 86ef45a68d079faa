"""What to tell the user about the data and the residuals."""

from collections.abc import Hashable, Sequence

import numpy as np
from jaxtyping import Bool

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._errors import named

_PAIRS_SHOWN = 4
_FEW_ROWS = 30


def data_warnings(dataset: Dataset) -> list[str]:
    """These need no fit, and so can come before a long one."""
    names, missing, spikes, found = dataset.channels, dataset.missing, dataset.spikes, []
    if missing.any():
        share = missing.sum() / len(names) / sum(dataset.samples)
        found.append(
            f"{missing.sum()} values ({share:.2%} of all) are missing, in {named(names, missing > 0)}; "
            "they are imputed, and what rests on them counts for less"
        )
    if spikes.any():
        found.append(
            f"{spikes.sum()} values of {named(names, spikes > 0)} lie far from all others, and are taken as missing; "
            "if they are real, keep them with noise='gaussian' (--noise gaussian)"
        )
    return found


def residual_warnings(
    checked: Diagnostics, channels: Sequence[Hashable], pairs_modelled: bool, joint: bool
) -> list[str]:
    """What is still wrong. Correlated noise is not, if the `pairs_modelled` come from it."""
    nodes, found = channels[: len(checked.rows)], []
    unchecked = "" if joint else ". If summary() says 'Not checked', remove the reason that it gives"
    longer = "a longer time step (resample)" if joint else "more lags"
    if checked.drifting.any():
        found.append(
            f"there is a trend or a random walk in {named(channels, checked.drifting)}, which can make false links; "
            "pass a set point or a schedule as an input, and "
            "otherwise remove it with detrend='linear' or detrend='difference' (--detrend linear, --detrend difference)"
        )
    if checked.undersampled.any():
        found.append(
            f"the gaps leave almost no sample of {named(nodes, checked.undersampled)} whose past is known, so links "
            "into them may be false, and get a probability of 0.9 at most; if a channel is measured less often, "
            "resample to its step"
        )
    if checked.copied.any():
        found.append(
            f"{_pairs(checked, nodes, checked.copied)} are nearly copies of each other, so they share the "
            "probability of a link, and neither link may be reported; keep one column of each pair that measures one "
            "thing twice, and if one acts on the other, as a valve on its flow, use Model(estimator='recursive')"
        )
    if (hidden := checked.correlated & ~checked.copied).any() and not pairs_modelled:
        found.append(
            f"the noise of {hidden.sum()} of {len(nodes)} nodes is correlated with another's, most of all in "
            f"{_pairs(checked, nodes, hidden)}. That points to a hidden common cause, or to sampling that is too slow: "
            "the links of these nodes may be false, and their probabilities overconfident. "
            f"Measure the common cause, or sample faster{unchecked}"
        )
    if checked.coloured.any():
        found.append(
            f"the residuals of {named(nodes, checked.coloured)} are not white, so the model misses some of the "
            "dynamics and the probabilities of links into them are overconfident; "
            f"try {longer}, or give the period of any cycle that you know (cycles, --cycles)"
        )
    if checked.unstable.any():
        found.append(
            f"the fitted responses are unstable around {named(nodes, checked.unstable)}, and the method assumes "
            "stable ones; take logarithms of what grows, or use detrend='difference'"
        )
    return found


def summary_lines(checked: Diagnostics, channels: Sequence[Hashable]) -> list[str]:
    """A line for each assumption."""
    nodes = len(checked.rows)
    unstable = checked.drifting | np.pad(checked.unstable, (0, len(channels) - nodes))
    checks = {
        "White residuals": checked.coloured,
        "Uncorrelated between nodes": checked.correlated,
        "Stable, without trends": unstable,
    }
    passed = "yes" if checked.rows.max() >= _FEW_ROWS else "too few rows to tell"
    lines = [f"{name}: {'NO, for ' + named(channels, bad) if bad.any() else passed}" for name, bad in checks.items()]
    if (untested := np.isnan(checked.correlation)).any():
        lines.append(f"Too little noise or too few rows to test the residuals of {named(channels, untested)}")
    if checked.undersampled.any():
        lines.append(f"Enough samples without gaps: NO, for {named(channels, checked.undersampled)}")
    if checked.rows.max() < _FEW_ROWS:
        lines.append("So few samples show only the strongest links, and these tests miss much")
    for counts, what in [(checked.missing, "Missing values"), (checked.spikes, "Spikes taken as missing")]:
        if counts.any():
            lines.append(f"{what}: {counts.sum()}, in {named(channels, counts > 0)}")
    return lines


def _pairs(checked: Diagnostics, nodes: Sequence[Hashable], among: Bool[np.ndarray, " node"]) -> str:
    strongest = sorted(np.flatnonzero(among).tolist(), key=lambda node: -abs(checked.correlation[node]))
    pairs = {tuple(sorted((node, checked.partner[node]))): checked.correlation[node] for node in strongest}
    shown = [f"{nodes[one]!r} and {nodes[other]!r} ({size:.2f})" for (one, other), size in pairs.items()]
    return ", ".join(shown[:_PAIRS_SHOWN]) + (f" and {len(shown) - _PAIRS_SHOWN} more pairs") * (
        len(shown) > _PAIRS_SHOWN
    )
