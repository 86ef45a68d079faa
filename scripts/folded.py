"""How many weak late links the folded screen of a very large network loses, against the thorough screen of all pairs.

The channels are white noise. Some get one parent, at a single lag from 4 to 20. A link is passed if its score
would have it examined.
"""

import argparse
import warnings

import numpy as np
from support.common import markdown, markdown_row, positive

from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import gather
from jaxvbnet._model.design import Design
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._model.specification import Specification
from jaxvbnet._model.structure_prior import structure_prior
from jaxvbnet._regression.screen.screen import WIDE, Screen, targets_at_once
from jaxvbnet._regression.screen.shortlist import PROMISING

LAGS = 20


def recording(nodes: int, samples: int, links: int, gain: float, seed: int) -> np.ndarray:
    """The parent of node `i` is node `links + i`."""
    rng = np.random.default_rng(seed)
    y = rng.standard_normal((samples, nodes))
    for target, lag in enumerate(rng.integers(4, LAGS + 1, links)):
        y[lag:, target] += gain * y[:-lag, links + target]
    return y


def screen_of(y: np.ndarray) -> Screen:
    recordings = gather(y, None)
    prior = structure_prior(recordings, None, None, None, None)
    return Screen(Design(prepare(recordings, despike=False), Specification((LAGS,), False, None, prior, PLAIN_NOISE)))


def passed(screen: Screen, nodes: int, links: int) -> np.ndarray:
    """Of each link, with a prior of one parent a node."""
    prior, width, scores = np.full(nodes, -np.log(nodes)), targets_at_once(nodes), []
    for first in range(0, links, width):
        targets = np.arange(first, min(first + width, links))
        log_odds = screen.log_odds(screen.autoregressions(targets.tolist()), [prior] * len(targets), thorough=True)
        scores.append(log_odds[targets - first, links + targets])
    return np.concatenate(scores) > PROMISING


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=positive, default=100_000)
    parser.add_argument("--samples", type=positive, default=200)
    parser.add_argument("--links", type=positive, default=1000)
    parser.add_argument("--gains", nargs="+", type=float, default=[0.55, 0.7, 0.85])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    nodes, links = arguments.nodes, arguments.links
    if nodes <= WIDE or nodes < 2 * links:
        parser.error(f"--nodes must be over {WIDE}, and at least twice --links")

    warnings.filterwarnings("ignore", ".*is it transposed")
    print(markdown(["Gain", "Links", "Passed by the thorough screen", "Of those, lost by folding"], []), flush=True)
    for gain in arguments.gains:
        screen = screen_of(recording(nodes, arguments.samples, links, gain, arguments.seed))
        folded = passed(screen, nodes, links)
        screen._folded = None  # noqa: SLF001
        thorough = passed(screen, nodes, links)
        print(
            markdown_row([str(cell) for cell in (gain, links, thorough.sum(), (thorough & ~folded).sum())]), flush=True
        )


if __name__ == "__main__":
    main()
