"""How well the data bear out the model's assumptions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int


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
    undersampled: Bool[np.ndarray, " node"]  # the gaps leave almost no row with a known past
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
