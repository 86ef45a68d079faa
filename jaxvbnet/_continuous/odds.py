"""The odds of links and pairs, from the structures that are one removal and one addition away from the best."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

from jaxvbnet._continuous.priors import ContinuousPrior, Links


def link_odds(
    prior: ContinuousPrior, best: Links, expected: Float[np.ndarray, "1+link 1+open"], fitted: Mapping[Links, float]
) -> tuple[Float[np.ndarray, "node channel"], Float[np.ndarray, "node node"]]:
    """`expected` are the quadratic's scores of the neighbours. Those that were `fitted` take their place."""
    rows = {link: row for row, link in enumerate(sorted(best), start=1)}
    columns = {link: column for column, link in enumerate(prior.open.tolist(), start=1)}
    table, distant = expected - expected[0, 0], []
    for alternative, score in fitted.items():
        gone, new = [rows[link] for link in best - alternative], [columns[link] for link in alternative - best]
        if len(gone) <= 1 and len(new) <= 1:
            table[sum(gone), sum(new)] = score - fitted[best]
        else:
            distant.append((prior.mask(alternative), score - fitted[best]))

    links, (nodes, channels) = prior.log_odds.copy(), prior.log_odds.shape
    links.flat[prior.open] = logsumexp(table[:, 1:], axis=0) - logsumexp(table[:, 0])
    links.flat[list(rows)] = logsumexp(table[0]) - logsumexp(table[1:], axis=1)
    chosen = prior.mask(best)
    for mask, lag in distant:  # nothing is surer than its lead over a structure that disagrees
        links = np.where(mask == chosen, links, np.where(chosen, np.minimum(links, -lag), np.maximum(links, lag)))
    np.fill_diagonal(links, -np.inf)

    pairs = np.logaddexp(links[:, :nodes], links[:, :nodes].T)
    for link, row in rows.items():
        target, source = divmod(link, channels)
        if source < nodes and not chosen[source, target] and (column := columns.get(source * channels + target)):
            either = logsumexp([*table[0], table[row, column]]) - logsumexp(np.delete(table[row], column))
            pairs[target, source] = pairs[source, target] = max(either, pairs[target, source])
    return links, pairs
