"""How well the data bear out the model's assumptions, and what to tell the user where they do not."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxvbnet._errors import listing

_PAIRS_SHOWN = 4
_FEW_ROWS = 30


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The correlations are those of the residuals, and NaN for a node without noise or with too few rows."""

    autocorrelation: Float[np.ndarray, " node"]
    coloured: Bool[np.ndarray, " node"]
    partner: Int[np.ndarray, " node"]
    correlation: Float[np.ndarray, " node"]  # with the partner
    correlated: Bool[np.ndarray, " node"]
    copied: Bool[np.ndarray, " node"]  # the partner is nearly a copy
    unstable: Bool[np.ndarray, " node"]
    undersampled: Bool[np.ndarray, " node"]  # by the gaps
    drifting: Bool[np.ndarray, " channel"]
    missing: Int[np.ndarray, " channel"]
    spikes: Int[np.ndarray, " channel"]
    rows: Int[np.ndarray, " node"]

    def table(self, nodes: Sequence[Hashable]) -> pd.DataFrame:
        partners = [
            nodes[other] if abs(size) > 0 else None for other, size in zip(self.partner, self.correlation, strict=True)
        ]
        return pd.DataFrame(
            {
                "node": list(nodes),
                "white": ~self.coloured,
                "uncorrelated": ~self.correlated,
                "stable": ~(self.unstable | self.drifting[: len(nodes)]),
                "autocorrelation": self.autocorrelation,
                "correlation": self.correlation,
                "correlated_with": pd.Series(partners, dtype=object),
                "rows": self.rows,
                "missing": self.missing[: len(nodes)],
                "spikes": self.spikes[: len(nodes)],
            }
        )

    def complaints(self, nodes: Sequence[Hashable]) -> list[str]:
        """About the fit. Those about the data alone are made before it."""
        found = []
        if self.undersampled.any():
            found.append(
                f"the gaps leave almost no sample of {named(nodes, self.undersampled)} whose past is known, so links into "
                "them may be false, and get a probability of 0.9 at most; if a channel is measured less often, "
                "resample to its step"
            )
        if self.copied.any():
            found.append(
                f"{self._pairs(nodes, self.copied)} are nearly copies of each other, so they share the doubt about "
                "which one drives a node, and neither link may be reported; keep one column of each pair"
            )
        if (hidden := self.correlated & ~self.copied).any():
            found.append(
                f"the noise of {hidden.sum()} of {len(nodes)} nodes is correlated with another's, most of all in "
                f"{self._pairs(nodes, hidden)}. That points to a hidden common cause, or to sampling that is too slow: "
                "the links of these nodes may be false, and their probabilities overconfident. "
                "Measure the common cause, or sample faster"
            )
        if self.coloured.any():
            found.append(
                f"the residuals of {named(nodes, self.coloured)} are not white, so the model misses some of the "
                "dynamics and the probabilities of links into them are overconfident; try more lags, or look for "
                "a cycle or a hidden cause"
            )
        if self.unstable.any():
            found.append(
                f"the fitted responses are unstable around {named(nodes, self.unstable)}, and the method assumes "
                "stable ones; take logarithms of what grows, or use detrend='difference'"
            )
        return found

    def verdicts(self, channels: Sequence[Hashable]) -> list[str]:
        """A line for each assumption."""
        nodes = len(self.rows)
        unstable = self.drifting | np.pad(self.unstable, (0, len(channels) - nodes))
        checks = {
            "White residuals": self.coloured,
            "Uncorrelated between nodes": self.correlated,
            "Stable, without trends": unstable,
        }
        lines = [
            f"{name}: {'NO, for ' + named(channels, fails) if fails.any() else 'yes'}" for name, fails in checks.items()
        ]
        if (untested := np.isnan(self.correlation)).any():
            lines.append(f"Too little noise or too few rows to test the residuals of {named(channels, untested)}")
        if self.undersampled.any():
            lines.append(f"Enough samples without gaps: NO, for {named(channels, self.undersampled)}")
        if self.rows.max() < _FEW_ROWS:
            lines.append("So few samples show only the strongest links, and these tests miss much")
        for counts, what in [(self.missing, "Missing values"), (self.spikes, "Spikes taken as missing")]:
            if counts.any():
                lines.append(f"{what}: {counts.sum()}, in {named(channels, counts > 0)}")
        return lines

    def _pairs(self, nodes: Sequence[Hashable], among: Bool[np.ndarray, " node"]) -> str:
        strongest = sorted(np.flatnonzero(among).tolist(), key=lambda node: -abs(self.correlation[node]))
        pairs = {tuple(sorted((node, self.partner[node]))): self.correlation[node] for node in strongest}
        shown = [f"{nodes[one]!r} and {nodes[other]!r} ({size:.2f})" for (one, other), size in pairs.items()]
        return ", ".join(shown[:_PAIRS_SHOWN]) + (f" and {len(shown) - _PAIRS_SHOWN} more pairs") * (
            len(shown) > _PAIRS_SHOWN
        )


def named(names: Sequence[Hashable], mask: Bool[np.ndarray, " name"]) -> str:
    return listing([name for name, chosen in zip(names, mask, strict=False) if chosen])
