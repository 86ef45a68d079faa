"""What is known of two nodes, whatever the direction between them."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import expit, log_expit

from jaxvbnet._results.posterior import Posterior

LogOdds = Float[np.ndarray, "*pair"]


def pair_log_odds(posterior: Posterior) -> Float[np.ndarray, "node node"]:
    if posterior.pair_log_odds is not None:
        return posterior.pair_log_odds.astype(float)
    directed = posterior.log_odds(slice(len(posterior.nodes)))
    return _either(directed, directed.T)


def confounded(posterior: Posterior) -> Float[np.ndarray, "node node"]:
    return np.zeros((len(posterior.nodes),) * 2) if posterior.joint is None else posterior.joint.confounded.copy()


def undirected_links(posterior: Posterior) -> pd.DataFrame:
    """The pairs that are surely linked, in a direction that the data cannot tell; strongest first.

    Their `pair_probability` is above the threshold, and that of neither direction is. They are not in `adjacency`
    or `links()`.

    Returns:
        A row for each pair: its `first` and `second` node, the `probability` and `log_odds` that they are linked, and
        the probabilities of the directions, `first_to_second` and `second_to_first`.
    """
    pairs, fits, varies = _candidates(posterior), posterior.fits, posterior.varies
    forward, backward = (
        np.array([fits[pair[1]].odds.at(pair[:1], varies)[0] for pair in ends], float)
        for ends in (pairs, pairs[:, ::-1])
    )
    either = _either(forward, backward) if posterior.pair_log_odds is None else posterior.pair_log_odds[*pairs.T]
    table = pd.DataFrame(
        {
            "first": posterior.names(pairs[:, 0]),
            "second": posterior.names(pairs[:, 1]),
            "probability": expit(either),
            "log_odds": either,
            "first_to_second": expit(forward),
            "second_to_first": expit(backward),
        }
    )
    chosen = (either > posterior.cutoff) & (np.maximum(forward, backward) <= posterior.cutoff)
    return table[chosen].sort_values("log_odds", ascending=False, kind="stable", ignore_index=True)


def shown_undirected(posterior: Posterior) -> list[dict]:
    """The rows for summaries and graphs. A plain regression does not weigh one direction against the other."""
    return [] if posterior.pair_log_odds is None else undirected_links(posterior).to_dict("records")


def _candidates(posterior: Posterior) -> Int[np.ndarray, "pair 2"]:
    """Without a matrix of all pairs, unless the result has one."""
    if posterior.pair_log_odds is not None:
        return np.argwhere(np.triu(posterior.pair_log_odds > posterior.cutoff, 1))
    least = np.log(np.expm1(-log_expit(-posterior.cutoff) / 2))  # two directions at these log odds reach the cutoff
    pairs = [
        sorted((source, target))
        for target, fit in enumerate(posterior.fits)
        for source in fit.odds.above(least, posterior.varies).tolist()
        if source < len(posterior.nodes)
    ]
    return np.unique(np.array(pairs, int).reshape(-1, 2), axis=0)


def _either(one: LogOdds, other: LogOdds) -> LogOdds:
    """For independent links, whose odds a and b make a + b + ab."""
    with np.errstate(invalid="ignore"):  # one may be required and the other forbidden
        either = np.logaddexp(np.logaddexp(one, other), one + other)
    return np.where((one == np.inf) | (other == np.inf), np.inf, either)
