"""What the benchmarks share: optional packages and files, options, pooled rates with intervals, and Markdown tables."""

import argparse
import importlib
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # its import would count in the peers' peak memory
    import pandas as pd

SHARED = Path(__file__).resolve().parents[3] / "shared"  # beside the clone, and no part of it
_RESAMPLES = 2000


def positive(text: str) -> int:
    """The type of an option that counts something."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def extra(module: str, name: str = "benchmark") -> ModuleType:
    """A module from one of this package's extras."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        sys.exit(f'{error.name} is missing; install the {name} extra with: pip install -e ".[{name}]"')


def missing_baseline(tools: Path) -> str:
    """Why the NumPy baseline cannot be run; empty if it can."""
    if (tools / "reference.py").is_file():
        return ""
    return (
        f"The NumPy baseline is not part of the clone, and {tools} has no reference.py; give its folder with --tools."
    )


def load_baseline(tools: Path) -> ModuleType:
    sys.path.insert(0, str(tools))
    return importlib.import_module("reference")


def pooled_rates(trials: "pd.DataFrame") -> np.ndarray:
    """PREC and TPR in percent, each as (estimate, low, high): a 95% interval from resampling whole trials."""
    counts = trials[["true_positives", "false_positives", "links"]].to_numpy()
    resampled = counts[np.random.default_rng(0).integers(len(counts), size=(_RESAMPLES, len(counts)))].sum(axis=1)
    hits, false, links = np.vstack([counts.sum(axis=0), resampled]).T
    rates = 100 * np.array([1 - false / np.maximum(hits + false, 1), hits / np.maximum(links, 1)])
    return np.column_stack([rates[:, 0], *np.percentile(rates[:, 1:], [2.5, 97.5], axis=1)])


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(map(markdown_row, [header, ["---"] * len(header), *rows]))


def markdown_row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"
