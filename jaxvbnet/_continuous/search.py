"""The search: fit all links, climb on the quadratic, refit, and then refit the closest alternatives."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxvbnet._continuous.fitting import ContinuousFitter, ContinuousStructure, Expansion, Fitted
from jaxvbnet._continuous.odds import link_odds
from jaxvbnet._continuous.priors import ContinuousPrior, model_for
from jaxvbnet._continuous.samples import Samples
from jaxvbnet._results.continuous_estimate import ContinuousEstimate

_ITERATIONS, _ROUGH_ITERATIONS = 15, 6
_ROUGH_FITS, _ROUNDS, _ALTERNATIVES = 2, 8, 10  # at most
_HOPELESS = 20.0  # nats behind after the first guess, which the rest of a search does not make up
_SETTLED = 0.5  # nats that a fit may still expect
_STANDS_OUT = 2.5  # standard errors, in the fit of all links
_CLOSE_ADDITION, _CLOSE_REMOVAL = 1.5, 10.0  # nats behind; an alternative within them could change what is reported


def continuous_estimate(samples: Samples, prior: ContinuousPrior, sensor_noise: bool | None) -> ContinuousEstimate:
    """On a grid, the system may as well move in steps, and the evidence decides."""
    searches = [
        ContinuousSearch(ContinuousFitter(samples.record, model_for(samples, discrete), prior), sensor_noise)
        for discrete in [False, True][: 1 + samples.gridded]
    ]
    begun = [search.first_guess() for search in searches]
    scores = [around.score(best) for around, best in begun]
    ended = [
        (search, search.run(*start))
        for search, start, score in zip(searches, begun, scores, strict=True)
        if score >= max(scores) - _HOPELESS
    ]
    search, around = max(ended, key=lambda pair: pair[1].score(pair[1].centre))
    structure, free = around.centre.structure, search.fitter.free(around.centre.structure)
    fitted = {tried.links: around.score(fit) for tried, fit in search.fits.items() if tried[1:] == structure[1:]}
    return ContinuousEstimate(
        *(around.centre.mode.white, free, np.linalg.inv(around.factor(free)).T),
        *(structure.sensor_noise, bool(search.fitter.model.discrete)),
        *link_odds(prior, structure.links, around.neighbours(structure), fitted),
        converged=bool(around.centre.mode.converged) or around.shortfall() < _SETTLED,
    )


@dataclass(frozen=True, eq=False)
class ContinuousSearch:
    fitter: ContinuousFitter
    sensor_noise: bool | None  # None starts with it, and drops it if the evidence rises
    fits: dict[ContinuousStructure, Fitted] = field(default_factory=dict)

    def first_guess(self) -> tuple[Expansion, Fitted]:
        """The quadratic around the fit of all links, and the structure that it favours."""
        around = self._all_links()
        sizes = np.abs(around.mode(around.centre.structure)) / np.sqrt(np.diag(np.linalg.inv(around.precision)))
        clear = frozenset(link for link in around.centre.structure.links if sizes[link] > _STANDS_OUT)
        starts = [around.centre.structure._replace(links=links) for links in (clear, frozenset())]
        structure, _ = max((self._climbed(around, start) for start in starts), key=lambda climbed: climbed[1])
        return around, self._refitted(around, structure)

    def run(self, around: Expansion, best: Fitted) -> Expansion:
        """Around the best structure. One that is not sparse will not be believed, and is not worth improving."""
        for _ in range(_ROUNDS):
            around = self._settled(self._plainest(around, best))
            if not self.fitter.prior.is_sparse(around.centre.structure.links):
                break
            best = self._best_alternative(around)
            if best is around.centre:
                break
        return around

    def _all_links(self) -> Expansion:
        structure = ContinuousStructure(frozenset(self.fitter.prior.open.tolist()), self.sensor_noise is not False)
        white = np.zeros(self.fitter.model.size)
        for _ in range(_ROUGH_FITS):
            precision = self.fitter.precision(structure, white, rough=True)
            fitted = self.fitter.fitted(structure, white, precision, _ROUGH_ITERATIONS)
            white = fitted.mode.white
        return Expansion.around(self.fitter, fitted)

    def _plainest(self, around: Expansion, fitted: Fitted) -> Fitted:
        if self.sensor_noise or not fitted.structure.sensor_noise:
            return fitted
        plain = fitted.structure._replace(sensor_noise=False)
        self.fits[plain] = self.fitter.fitted(plain, fitted.mode.white, around.precision, _ITERATIONS)
        return max(fitted, self.fits[plain], key=around.score)

    def _settled(self, fitted: Fitted) -> Expansion:
        around = Expansion.around(self.fitter, fitted)
        for _ in range(_ROUGH_FITS):
            if around.shortfall() < _SETTLED:
                break
            further = self.fitter.fitted(fitted.structure, fitted.mode.white, around.precision, 2 * _ITERATIONS)
            moved = further.mode.log_density - fitted.mode.log_density > 4 * _SETTLED
            self.fits[fitted.structure] = fitted = further
            around = (
                Expansion.around(self.fitter, fitted) if moved else Expansion(self.fitter, fitted, around.precision)
            )
        return around

    def _best_alternative(self, around: Expansion) -> Fitted:
        """The centre itself, if none is better."""
        centre = around.centre
        leap, _ = self._climbed(around, centre.structure)
        if around.score(best := self._refitted(around, leap)) > around.score(centre):
            return best
        alternatives = [self._refitted(around, structure) for structure in self._close(around)]
        return max([centre, *alternatives], key=around.score)

    def _close(self, around: Expansion) -> list[ContinuousStructure]:
        """The best additions, and for each link its removal, its reversal and its best replacement."""
        structure, prior = around.centre.structure, self.fitter.prior
        table = around.neighbours(structure)
        behind, channels = table[0, 0] - table, prior.log_odds.shape[1]
        moves = {(0, added) for added in np.flatnonzero(behind[0] < _CLOSE_ADDITION).tolist() if added}
        for removed, link in enumerate(sorted(structure.links), start=1):
            target, source = divmod(link, channels)
            reverse = 1 + np.flatnonzero(prior.open == source * channels + target)
            options = {0, int(behind[removed].argmin()), *reverse.tolist()}
            moves |= {(removed, added) for added in options if behind[removed, added] < _CLOSE_REMOVAL}
        return [self._moved(structure, *move) for move in sorted(moves, key=behind.__getitem__)[:_ALTERNATIVES]]

    def _climbed(self, around: Expansion, structure: ContinuousStructure) -> tuple[ContinuousStructure, float]:
        """As far as the quadratic expects any move to gain, with the score that it expects there."""
        while (table := around.neighbours(structure)).max() > table[0, 0] + 1e-3:
            structure = self._moved(structure, *divmod(int(table.argmax()), table.shape[1]))
        return structure, float(table[0, 0])

    def _moved(self, structure: ContinuousStructure, removed: int, added: int) -> ContinuousStructure:
        """To an entry of the table of neighbours."""
        gone, new = sorted(structure.links)[removed - 1 : removed], self.fitter.prior.open[added - 1 : added]
        return structure._replace(links=structure.links.difference(gone).union(new.tolist()))

    def _refitted(self, around: Expansion, structure: ContinuousStructure) -> Fitted:
        if structure not in self.fits:
            self.fits[structure] = self.fitter.fitted(
                structure, self._start(around, structure), around.precision, _ITERATIONS
            )
        return self.fits[structure]

    def _start(self, around: Expansion, structure: ContinuousStructure) -> Float[np.ndarray, " parameter"]:
        """The quadratic is not trusted beyond one prior standard deviation."""
        white = around.centre.mode.white
        return white + np.clip(around.mode(structure) - white, -1, 1)
