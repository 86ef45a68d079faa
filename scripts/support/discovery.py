"""Peers that look for links within one sample too, and report a graph rather than scores."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from support.common import extra

LAGS = 3
ALPHA = 0.01  # of each test of independence


class Found(NamedTuple):
    links: np.ndarray  # [target, source]
    confounded: np.ndarray | None = None  # None if the method does not look for hidden causes
    warned: bool | None = None  # None if it does not check its assumptions


class Peer(NamedTuple):
    title: str
    module: str
    run: Callable[[np.ndarray], Found]


def pcmci_plus(y: np.ndarray) -> Found:
    graph = _tigramite(extra("tigramite.pcmci").PCMCI, y).run_pcmciplus(tau_max=LAGS, pc_alpha=ALPHA)["graph"]
    return Found(marked(graph, "-->"))


def lpcmci(y: np.ndarray) -> Found:
    """An edge `o->` may be a link or a hidden cause, so it counts as neither."""
    graph = _tigramite(extra("tigramite.lpcmci").LPCMCI, y).run_lpcmci(tau_max=LAGS, pc_alpha=ALPHA)["graph"]
    shared = marked(graph, "<->")
    return Found(marked(graph, "-->"), shared | shared.T)


def varlingam(y: np.ndarray) -> Found:
    """With its defaults: the lags by BIC, and pruning by an adaptive lasso."""
    matrices = extra("lingam").VARLiNGAM(lags=LAGS, random_state=0).fit(y).adjacency_matrices_
    return Found(np.any(matrices, axis=0) & ~np.eye(y.shape[1], dtype=bool))


def marked(graph: np.ndarray, edge: str) -> np.ndarray:
    """From tigramite's [source, target, lag] to [target, source]."""
    return (graph == edge).any(axis=2).T & ~np.eye(len(graph), dtype=bool)


def _tigramite(method: type, y: np.ndarray) -> Any:  # noqa: ANN401
    frame, test = extra("tigramite.data_processing").DataFrame, extra("tigramite.independence_tests.parcorr").ParCorr
    return method(frame(y), test())


PEERS = {
    "pcmci+": Peer("PCMCI+", "tigramite.pcmci", pcmci_plus),
    "lpcmci": Peer("LPCMCI", "tigramite.lpcmci", lpcmci),
    "varlingam": Peer("VARLiNGAM", "lingam", varlingam),
}
