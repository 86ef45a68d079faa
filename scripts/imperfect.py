"""The defaults on each kind of `imperfect_recording`, beside PCMCI+, LPCMCI and VARLiNGAM on the same recordings.

Rates are pooled over the trials, in percent. A link counts only in its true direction, and an edge without a direction
is not reported. The peers look back three samples; PCMCI+ and LPCMCI use ParCorr at a level of 1%. The noise is
Gaussian, so VARLiNGAM cannot tell the direction of a link within one sample. jaxvbnet is timed on its second run of
each recording, once compiled, and may use every core; the peers use one.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from typing import get_args, get_type_hints

import numpy as np
from support.common import extra, markdown, markdown_row, positive
from support.discovery import PEERS, Found
from threadpoolctl import threadpool_limits

import jaxvbnet
from jaxvbnet.simulation import SimulatedRecording, imperfect_recording, precision, true_positive_rate

KINDS = [kind for kind in get_args(get_type_hints(imperfect_recording)["kind"]) if kind != "uneven"]  # see uneven.py
SURE = 0.95
HEADER = ["Kind", "Method", "PREC / TPR", "Confounded pairs", "No warning", "Seconds", "Times jaxvbnet's"]

Run = tuple[Found, float]  # with its seconds


def ours(y: np.ndarray) -> Found:
    with warnings.catch_warnings(record=True, action="always", category=jaxvbnet.InferenceWarning) as caught:
        network = jaxvbnet.infer(y, progress=False)
    warned = any(issubclass(warning.category, jaxvbnet.InferenceWarning) for warning in caught)
    confounded = getattr(network, "confounded", None)
    return Found(network.adjacency, None if confounded is None else confounded > SURE, warned)


def timed(method: Callable[[np.ndarray], Found], y: np.ndarray) -> Run:
    start = time.perf_counter()
    return method(y), time.perf_counter() - start


def trial(y: np.ndarray, peers: list[str]) -> list[Run]:
    """The methods take turns, as a machine's speed drifts."""
    ours(y)  # which programs are compiled depends on the recording
    result = timed(ours, y)
    with threadpool_limits(1):
        return [result, *(timed(PEERS[name].run, y) for name in peers)]


def rates(reported: list[np.ndarray], truth: list[np.ndarray]) -> str:
    """PREC / TPR, with a dash for a share of nothing."""
    scores = [(precision, reported), (true_positive_rate, truth)]
    return " / ".join(f"{100 * score(reported, truth):.1f}" if np.any(whole) else "–" for score, whole in scores)


def cells(found: list[Found], recordings: list[SimulatedRecording]) -> list[str]:
    confounded = [result.confounded for result in found if result.confounded is not None]
    quiet = [not result.warned for result in found if result.warned is not None]
    return [
        rates([result.links for result in found], [recording.links for recording in recordings]),
        rates(confounded, [recording.confounded for recording in recordings]) if confounded else "",
        f"{100 * np.mean(quiet):.0f}" if quiet else "",
    ]


def rows(recordings: list[SimulatedRecording], peers: list[str]) -> Iterator[list[str]]:
    trials = [trial(recording.y, peers) for recording in recordings]
    seconds = np.mean([[spent for _, spent in runs] for runs in trials], axis=0)
    for number, title in enumerate(["jaxvbnet", *(PEERS[name].title for name in peers)]):
        scores = cells([runs[number][0] for runs in trials], recordings)
        yield [title, *scores, f"{seconds[number]:.3g}", f"{seconds[number] / seconds[0]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    ten_nodes = [kind for kind in KINDS if kind != "large"]
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=ten_nodes, help="default: all but large")
    parser.add_argument(
        "--peers", nargs="*", choices=PEERS, default=list(PEERS), help="default: all; name none for none"
    )
    parser.add_argument("--trials", type=positive, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--samples", type=positive, default=1000)
    arguments = parser.parse_args()
    for name in arguments.peers:
        extra(PEERS[name].module)
    warnings.simplefilter("ignore")
    for name in arguments.peers:  # so that no import is timed
        PEERS[name].run(imperfect_recording("clean", 100).y[:, :3])

    seeds = range(arguments.first_seed, arguments.first_seed + arguments.trials)
    print(markdown(HEADER, []), flush=True)
    for kind in arguments.kinds:
        for row in rows([imperfect_recording(kind, arguments.samples, seed=seed) for seed in seeds], arguments.peers):
            print(markdown_row([kind, *row]), flush=True)


if __name__ == "__main__":
    main()
