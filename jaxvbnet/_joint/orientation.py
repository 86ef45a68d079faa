"""Turn links within one sample so that the nodes' noises are as far from Gaussian as they can be.

A mixture of two noises is closer to Gaussian than they are, so the wrong direction shows (Hyvärinen and Smith, 2013).
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.gaps import Series
from jaxvbnet._joint.fitting import Fitted, JointFitter
from jaxvbnet._joint.structure import Pair
from jaxvbnet._model.noise.shape import kurtosis_gain, skewness_gain
from jaxvbnet._runtime.executors.threads import each

_MOST_ROWS, _MOST_TURNS = 10_000, 20
_CLEAR = 5.0  # nats a node; Gaussian noise gains one by chance
_TRUST = 0.5  # of the gain, since the tails of real noises are not independent
_OPEN = 30.0  # nats; a direction that the dynamics favour by more is left alone


@dataclass(frozen=True, eq=False)
class Orientation:
    fitter: JointFitter
    experiments: list[Series]

    def best(self, start: Fitted) -> tuple[Fitted, list[tuple[Fitted, float]]]:
        """And all fits with their scores, which for the same pairs in other directions count the noises' shapes."""
        best, gains = start, {start: self._gains(start)}
        if gains[start].mean() < _CLEAR or not self._turnable(start):
            return best, [(fit, fit.score) for fit in self.fitter.visited]
        fixed: set[Pair] = set()
        for _ in range(_MOST_TURNS):
            pairs = [pair for pair in self._turnable(best) if pair not in fixed]
            turned = dict(zip(pairs, each(lambda pair, now=best: self._turned(now, pair), pairs), strict=True))  # type: ignore[misc]
            fixed |= {pair for pair, fit in turned.items() if fit.score < best.score - _OPEN}
            gains |= {fit: self._gains(fit) for pair, fit in turned.items() if pair not in fixed}
            winner = max(gains, key=lambda fit: fit.score + _TRUST * gains[fit].sum())
            if winner is best:
                break
            best = winner

        turnable = self._turnable(best)

        def score(fit: Fitted) -> float:
            links, close = fit.structure.links, fit.score > best.score - _OPEN
            ends = {node for pair in turnable if pair not in links and pair[::-1] in links for node in pair}
            gain = np.sum((self._gains(fit) - gains[best])[sorted(ends)]) if ends and close else 0
            return fit.score + _TRUST * float(gain)

        return best, [(fit, score(fit)) for fit in self.fitter.visited]

    def _turnable(self, fitted: Fitted) -> list[Pair]:
        prior, links = self.fitter.prior, fitted.structure.links
        return [
            pair
            for pair, shape in links.items()
            if prior.shapes.immediate[shape] and pair[1] < prior.nodes and pair[::-1] not in links
            if not prior.is_required(pair) and prior.log_odds[pair[::-1]] > -np.inf
        ]

    def _turned(self, fitted: Fitted, pair: Pair) -> Fitted:
        structure = fitted.structure.changed([pair], {pair[::-1]: fitted.structure.links[pair]})
        return self.fitter.fit(structure, fitted, fitted.score - _OPEN)

    def _gains(self, fitted: Fitted) -> Float[np.ndarray, " node"]:
        prior, series = self.fitter.prior, np.vstack(self.experiments)[:_MOST_ROWS]
        noises = series[prior.shapes.lags - 1 :, : prior.nodes].copy()
        for (target, source), response in fitted.responses.items():
            if source < prior.channels:
                noises[:, target] -= np.convolve(series[:, source], response, "valid")
        return (skewness_gain(noises) + kurtosis_gain(noises)) * prior.varies
