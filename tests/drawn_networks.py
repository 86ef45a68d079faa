"""Results with whatever links a picture needs, without fitting them."""

import numpy as np
from scipy.special import logit

from jaxvbnet import Network
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._results.node import NodePosterior
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.operating_point import OperatingPoint
from jaxvbnet._results.posterior import Posterior

QUARTER, LAGS = 7889480.0, 3


def network_with(links, names, inputs=0, step=QUARTER, unsure=None):
    """`links` are sure (source, target) pairs, and the k-th acts at lag 1 + k % 3. `unsure` pairs are not fitted."""
    channels, nodes = len(names), len(names) - inputs
    log_odds = np.where(np.eye(nodes, channels), -np.inf, -9.0)
    for (source, target), probability in (dict.fromkeys(links, 1 - 1e-9) | (unsure or {})).items():
        log_odds[target, source] = logit(probability)
    fits = []
    for node, row in enumerate(log_odds):
        own = sorted((source, number) for number, (source, target) in enumerate(links) if target == node)
        sources, numbers = np.array(own, int).reshape(-1, 2).T
        responses = (np.eye(LAGS)[numbers % LAGS] * np.where(numbers % 4 == 3, -0.4, 0.4)[:, None])[:, None]
        root, ones = 0.01 * np.eye(responses.size, dtype=np.float32)[None], np.ones(len(own))
        rest = 500.0, ones == 0, 1.0, 0.0, ones * np.nan, 1, True, sources[:0], np.zeros(1)
        fits.append(NodePosterior(LinkOdds(row), sources, 0 * sources, responses, root, ones, *rest))
    no, none, rows = np.zeros(nodes, bool), np.zeros(channels, int), np.full(nodes, 500)
    checks = Diagnostics(0.0 * no, no, none[:nodes], 0.0 * no, no, no, no, no, none > 0, none, none, rows)
    levels = 0.0 * none, 1.0 + none, (), 0.0 * none[None], 0.0 * no[None], rows[None], 1.0 + no
    point = OperatingPoint(*levels, np.array([step]), True)
    named = tuple(names[:nodes]), tuple(names[nodes:]), "search", (LAGS,), logit(0.95)
    settings = {"detrend": None, "resample": None}
    return Network(Posterior(*named, tuple(fits), settings, PLAIN_NOISE, False, False, checks, point))


def long_names(count):
    return [f"WMW_pressure_{number:03}" for number in range(count)]


def random_links(count, links, seed=0, loops=False):
    """Without loops, every link runs forwards in a shuffled order of the nodes."""
    rng = np.random.default_rng(seed)
    pairs = np.argwhere(~np.eye(count, dtype=bool) if loops else np.triu(np.ones((count, count)), 1))
    return list(map(tuple, rng.permutation(count)[rng.choice(pairs, links, replace=False)].tolist()))
