"""What the benchmarks share: the paper's settings, pooled rates with intervals, and Markdown tables."""

import importlib
import sys
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from jaxvbnet.simulation import Setting, random_network, ring_network

PAPER = [
    Setting("noiseless", random_network, [45, 65, 85], snr=np.inf, known_wiring=True),
    Setting("10db", random_network, [100, 200, 300], snr=10, known_wiring=True),
    Setting("no-input", partial(random_network, inputs=0), [300, 500, 1000], snr=0),
    Setting("ring", ring_network, [100, 200, 300, 400], snr=10),
]
SHARED_TOOLS = Path(__file__).resolve().parents[2] / "shared/tools"
_RESAMPLES = 2000


def extra(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        sys.exit(f'{error.name} is missing; install the benchmark extra with: pip install -e ".[benchmark]"')


def load_protocol(tools: Path) -> ModuleType:
    if not (tools / "protocol.py").exists():
        sys.exit(f"{tools} has no protocol.py; give its folder with --tools")
    sys.path.insert(0, str(tools))
    return importlib.import_module("protocol")


def pooled_rates(trials: pd.DataFrame) -> np.ndarray:
    """PREC and TPR in percent, each as (estimate, low, high): a 95% interval from resampling whole trials."""
    counts = trials[["true_positives", "false_positives", "links"]].to_numpy()
    resampled = counts[np.random.default_rng(0).integers(len(counts), size=(_RESAMPLES, len(counts)))].sum(axis=1)
    hits, false, links = np.vstack([counts.sum(axis=0), resampled]).T
    rates = 100 * np.array([1 - false / np.maximum(hits + false, 1), hits / np.maximum(links, 1)])
    return np.column_stack([rates[:, 0], *np.percentile(rates[:, 1:], [2.5, 97.5], axis=1)])


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])
