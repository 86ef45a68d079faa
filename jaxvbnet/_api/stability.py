"""How often each link is found again in part of the data: a check that needs no trust in the model."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from jaxvbnet._api.infer import infer
from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._data.frames import Data
from jaxvbnet._data.recordings import FEWEST_SAMPLES, Recordings, gather
from jaxvbnet._data.transforms.trends import detrended
from jaxvbnet._errors import InputError, check_count, collected_warnings
from jaxvbnet._model.model import OPTIONS, merged
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.preprocessing import logarithms_of
from jaxvbnet._results.tables import link_table
from jaxvbnet._runtime.progress import progress_bar
from jaxvbnet._selection.cycles import without_cycles

_KEPT = 2 / 3
_PIECES, _FEWEST_PIECES = 12, 3
_WHOLE_EXPERIMENTS = 5  # with as many, none is cut up
_LAGS_A_BLOCK = 2
_FOR_THE_WHOLE = "checkpoint", "model", "resample", "dt", "progress"

Shares = dict[tuple[int, int], float]  # by (target, source), of the links that any part reported
Piece = tuple[int, int, int]  # the experiment, its first sample, and the one after its last


def stability(y: Data, u: Data | None = None, *, resamples: int = 20, **options: Any) -> pd.DataFrame:  # noqa: ANN401
    """Infer the network, and again from random two thirds of the experiments, or of blocks of their samples.

    Args:
        y: As for `infer`.
        u: As for `infer`.
        resamples: How often. Each costs about as much as the first inference.
        options: For `infer`. `seed` also draws the parts.

    Returns:
        The table of `Network.links` for every link that was reported from the whole or from a part, with one more
        column: `stability`, the share of the parts that reported it. The most stable come first.
    """
    check_count("resamples", resamples, least=2)
    network = infer(y, u, **options)
    posterior = posterior_of(network)
    shares = _shares(posterior, y, u, resamples, options)
    sources = [set(sources.tolist()) for sources in posterior.reported()]
    for target, source in shares:
        sources[target].add(source)
    between_nodes = (np.array(sorted(s for s in source if s < len(posterior.nodes)), int) for source in sources)
    links = _beside(link_table(posterior, between_nodes), posterior, shares)
    return links.sort_values("stability", ascending=False, kind="stable", ignore_index=True)


def with_stability(
    links: pd.DataFrame, network: Network, y: Data, u: Data | None, resamples: int, options: dict[str, Any]
) -> pd.DataFrame:
    """For some links of the `network` that `infer(y, u, **options)` gave."""
    posterior = posterior_of(network)
    return _beside(links, posterior, _shares(posterior, y, u, resamples, options))


def _beside(links: pd.DataFrame, posterior: Posterior, shares: Shares) -> pd.DataFrame:
    pairs = zip(*(map(posterior.places.__getitem__, links[end]) for end in ("target", "source")), strict=True)
    return links.assign(stability=np.array([shares.get(pair, 0) for pair in pairs], float))


def _shares(whole: Posterior, y: Data, u: Data | None, resamples: int, options: dict[str, Any]) -> Shares:
    model = merged(options.get("model"), **{name: options.get(name) for name in OPTIONS})
    with collected_warnings():  # the whole has given them
        recordings = gather(y, u, options.get("resample"), options.get("dt"))
        recordings = detrended(logarithms_of(whole).applied(recordings), model.detrend)
        if whole.cycles:  # the parts have no times, and may be shorter than a period
            recordings = without_cycles(recordings, whole.cycles)
        separate, nodes = model.dynamics == "separate", len(recordings.nodes)
        pieces, rng = _pieces(recordings.samples, whole.lags, separate), np.random.default_rng(options.get("seed", 0))
        shared = {name: value for name, value in options.items() if name not in (*_FOR_THE_WHOLE, *OPTIONS)}
        counts: Counter[tuple[int, int]] = Counter()
        with progress_bar(resamples, "resample", options.get("progress", True)) as bar:
            for _ in range(resamples):
                drawn = np.sort(rng.choice(len(pieces), round(_KEPT * len(pieces)), replace=False))
                runs = _joined([pieces[number] for number in drawn])
                frames = [_frame(recordings, run, whole) for run in runs]
                part = infer(
                    [frame.iloc[:, :nodes] for frame in frames],
                    [frame.iloc[:, nodes:] for frame in frames] if recordings.inputs else None,
                    model=replace(
                        model, lags=[whole.lags[number] for number, _, _ in runs], detrend=None, log=None, cycles=False
                    ),
                    progress=False,
                    **shared,
                )
                reported = replace(posterior_of(part), cutoff=whole.cutoff).reported()
                counts.update(
                    (target, source) for target, sources in enumerate(reported) for source in sources.tolist()
                )
                bar.update()
    return {pair: count / resamples for pair, count in counts.items()}


def _frame(recordings: Recordings, piece: Piece, whole: Posterior) -> pd.DataFrame:
    """With its times, if they are uneven and were modelled."""
    number, start, stop = piece
    times, index = recordings.times[number], None
    if whole.continuous and recordings.uneven and times is not None:
        index = pd.Index(times[start:stop], name="time")
    return pd.DataFrame(recordings.experiments[number][start:stop], index, list(recordings.channels))


def _pieces(samples: list[int], lags: tuple[int, ...], separate: bool) -> list[Piece]:
    """An experiment with dynamics of its own stays whole."""
    pieces = []
    for number, (length, count) in enumerate(zip(samples, lags, strict=True)):
        wanted = 1 if separate or len(samples) >= _WHOLE_EXPERIMENTS else round(_PIECES * length / sum(samples))
        blocks = max(1, min(wanted, length // max(_LAGS_A_BLOCK * count + 2, FEWEST_SAMPLES)))
        ends = np.linspace(0, length, blocks + 1).astype(int).tolist()
        pieces += [(number, start, stop) for start, stop in pairwise(ends) if stop - start >= count + 2]
    if len(pieces) < _FEWEST_PIECES:
        remedy = "shared dynamics, or more experiments" if separate else "fewer lags, or more samples"
        raise InputError(
            f"stability needs {_FEWEST_PIECES} blocks or experiments, and there are {len(pieces)}; use {remedy}"
        )
    return pieces


def _joined(pieces: list[Piece]) -> list[Piece]:
    runs = pieces[:1]
    for number, start, stop in pieces[1:]:
        if (number, start) == (runs[-1][0], runs[-1][2]):
            runs[-1] = number, runs[-1][1], stop
        else:
            runs.append((number, start, stop))
    return runs
