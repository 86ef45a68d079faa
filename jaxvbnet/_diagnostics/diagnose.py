"""The tests of the model's assumptions: white residuals, uncorrelated between nodes, from a stable network."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._model import correlations
from jaxvbnet._model.correlations import lag_sums, strongest
from jaxvbnet._model.residuals import CLIP, Residuals
from jaxvbnet._model.reweighting import undersampled
from jaxvbnet._thresholds import THRESHOLDS

_FEW_NODES, _DENSE = 500, 20_000  # the second is the entries up to which a dense product is quicker
_FIRST_STEPS, _MOST_STEPS, _CLEARLY_STABLE = 64, 4096, 0.98


def diagnose(residuals: Residuals) -> Diagnostics:
    autocorrelation, coloured = whiteness(residuals)
    partner, correlation, correlated = residuals.correlations
    copied = (np.abs(correlation) > THRESHOLDS.duplicate_correlation) & correlated
    for node in np.flatnonzero(copied):
        pair = np.vstack([series[:, [node, partner[node]]] for series in residuals.design.experiments])
        copied[node] = abs(np.corrcoef(pair.T)[0, 1]) > THRESHOLDS.duplicate_correlation
    unknown = np.where(residuals.testable, 1, np.nan)
    return Diagnostics(
        autocorrelation * unknown,
        coloured,
        partner,
        correlation * unknown,
        correlated,
        copied,
        _unstable(residuals),
        undersampled(residuals),
        residuals.design.dataset.drifting,
        residuals.design.dataset.missing,
        residuals.design.dataset.spikes,
        residuals.counts.astype(int),
    )


def diagnose_innovations(dataset: Dataset, innovations: list[Float[np.ndarray, "_sample node"]]) -> Diagnostics:
    """Of a joint model, which is stable, and allows for gaps and drift by itself."""
    scores, ends = np.vstack(innovations), np.cumsum(dataset.samples)
    counts, of_events = np.count_nonzero(scores, axis=0), dataset.events[: len(dataset.nodes)] > 0
    scores = np.clip(
        scores / np.maximum(np.sqrt(np.sum(scores**2, axis=0) / np.maximum(counts, 1)), 1e-12), -CLIP, CLIP
    )
    autocorrelation, coloured = correlations.whiteness(
        lag_sums(scores, list(map(slice, ends - dataset.samples, ends))), of_events
    )
    partner, correlation, correlated = strongest(scores, counts - len(ends) - 2.0, of_events)
    unknown, never = np.where(dataset.scale[: len(counts)] > 0, 1, np.nan), np.zeros(len(counts), bool)
    return Diagnostics(
        *(autocorrelation * unknown, coloured, partner, correlation * unknown, correlated, never, never, never),
        *(np.zeros_like(dataset.drifting), dataset.missing, dataset.spikes, counts),
    )


def whiteness(residuals: Residuals) -> tuple[Float[np.ndarray, " node"], Bool[np.ndarray, " node"]]:
    return correlations.whiteness(residuals.lag_sums, residuals.of_events)


def _unstable(residuals: Residuals) -> Bool[np.ndarray, " node"]:
    """The nodes that lead a mode of the fitted linear network which grows by more than its estimate could err."""
    design, lags = residuals.design, max(residuals.design.lags)
    nodes, limit = design.nodes, 1 + 4 / max(design.samples)
    targets = np.concatenate([np.full(len(equation.columns), equation.node) for equation in residuals.equations])
    sources = np.concatenate([equation.columns for equation in residuals.equations])
    responses = np.concatenate([equation.responses for equation in residuals.equations])[sources < nodes]
    places = (
        np.repeat(targets[sources < nodes], lags),
        (sources[sources < nodes, None] + nodes * np.arange(lags)[::-1]).ravel(),
    )
    unstable = np.zeros(nodes, bool)
    for block in responses.swapaxes(0, 1):
        step = sparse.csr_array((block.ravel(), places), shape=(nodes, nodes * lags))
        growth, state = _growth(step, _FIRST_STEPS + 2 * lags)
        if growth > _CLEARLY_STABLE:
            growth, state = _growth(step, _MOST_STEPS if nodes <= _FEW_NODES else _MOST_STEPS // 8)
        if growth > limit:
            sizes = np.abs(state).reshape(lags, nodes).max(axis=0)
            unstable |= sizes > sizes.max() / 3
    return unstable


def _growth(step: sparse.csr_array, steps: int) -> tuple[float, Float[np.ndarray, " state"]]:
    """The factor a sample over the second half of a free run, and the state at its end, oldest sample first."""
    nodes, width = step.shape
    matrix = step.toarray() if nodes * width <= _DENSE else step
    state, logs = np.cos(np.arange(width) ** 2.0), []
    for _ in range(steps // 8):
        for _ in range(8):
            state = np.concatenate([state[nodes:], matrix @ state])
        if not (size := np.linalg.norm(state)) > 0:
            return 0.0, state
        state /= size
        logs.append(np.log(size) / 8)
    return float(np.exp(np.mean(logs[len(logs) // 2 :]))), state
