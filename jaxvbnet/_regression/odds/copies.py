"""Exact copies of a channel get the same odds. The search has to prefer one of them, which means nothing."""

import hashlib
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int
from scipy.special import log_expit, logsumexp

from jaxvbnet._data.order import channel_order
from jaxvbnet._regression.network_fit import NetworkFit


def with_copies_alike(fit: NetworkFit) -> NetworkFit:
    """Probabilities are averaged over a source's copies, and over a target's if they are constrained alike."""
    originals, nodes = channel_order(fit.design.dataset).originals, list(fit.nodes)
    copied = np.flatnonzero((np.bincount(originals, minlength=len(originals)) > 1) & fit.varies)
    if not copied.size:
        return fit
    groups = {original: np.flatnonzero(originals == original) for original in copied.tolist()}
    alike: dict[tuple[int, bytes], list[int]] = {}
    for node, original in enumerate(originals[: len(nodes)].tolist()):
        constraints = _constraints(fit, node, groups[original]) if original in groups else b""
        alike.setdefault((original, constraints), []).append(node)
    for targets in alike.values():
        listed = np.concatenate([nodes[node].odds.listed for node in targets])  # the others share their odds already
        unequal = groups.keys() & originals[listed].tolist() if listed.size else groups.keys()
        if len(targets) == 1 and not unequal:
            continue
        rows = np.array([nodes[node].odds.row(fit.varies) for node in targets], float)
        for sources in map(groups.get, unequal):
            rows[:, sources] = _pooled(rows[:, sources], axis=None)
        for node, row in zip(targets, _pooled(rows, axis=0) if len(targets) > 1 else rows, strict=True):
            nodes[node] = replace(nodes[node], odds=nodes[node].odds.replaced(row, fit.varies))
    return replace(fit, nodes=tuple(nodes))


def _constraints(fit: NetworkFit, node: int, copies: Int[np.ndarray, " copy"]) -> bytes:
    """A digest of those on the links from other channels than its copies."""
    prior = np.delete(fit.design.specification.structure_prior.row(node), copies)
    return hashlib.sha256(np.packbits([prior == np.inf, prior == -np.inf]).data).digest()


def _pooled(log_odds: Float[np.ndarray, "target source"], axis: int | None) -> Float[np.ndarray, "target source"]:
    """Those of the mean probability. Forbidden, required and unknown links take no part."""
    is_open = np.isfinite(log_odds)
    present, absent = (
        logsumexp(np.where(is_open, log_expit(sign * np.nan_to_num(log_odds)), -np.inf), axis=axis, keepdims=True)
        for sign in (1, -1)
    )
    return np.subtract(present, absent, out=log_odds.copy(), where=is_open)
