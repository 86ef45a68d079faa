"""Fit structures of the joint model, each from the values of an earlier fit, and remember their evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._joint.likelihood.expansion import Screened
from jaxvbnet._joint.likelihood.fit import JointFit
from jaxvbnet._joint.likelihood.whittle import JointModel, Pairs
from jaxvbnet._joint.offers import Offers, offers_of
from jaxvbnet._joint.programs import JointPrograms
from jaxvbnet._joint.shapes import RANK
from jaxvbnet._joint.structure import JointPrior, JointStructure, Pair
from jaxvbnet._system.added_noise import ADDED_NOISES, WANDERING_LEVELS

Responses = Mapping[Pair, Float[np.ndarray, " lag"]]

_ITERATIONS, _LAST_ITERATIONS = 10, 30  # the next structure's fit goes on from where one ends
_SPOILT = 5.0  # nats; a refit that loses more has started badly
_DAMPING = 0.95  # of all poles
TYPICAL_POLE = 0.6  # an own past that the data do not show, until it is fitted
_WANDERS, _FAR_LAG = 0.8, 8  # a node with such an autocorrelation at such a lag may have a wandering level
_NOISE_MEDIAN, _NOISE_LOG_SD = 0.2, 2.5  # the prior on the variance of the noise that drives a standardised node


@dataclass(frozen=True, eq=False)
class Fitted:
    structure: JointStructure
    score: float  # the log posterior probability of the structure, up to a constant
    model: JointModel
    white: Float[np.ndarray, " parameter"]
    iterations: int
    converged: bool

    @property
    def work(self) -> float:
        """Of the fit and of scoring its neighbours, from the sizes alone; one is under a millisecond of one core."""
        states, bands = (
            self.model.log_sds.shape[1] + len(self.model.hidden_variances),
            self.model.added_spectra.shape[1],
        )
        return (self.iterations + 5) * bands * (0.03 + 3.5e-6 * states**3 + 1e-5 * len(self.model.roots) ** 2)

    @property
    def link_values(self) -> Float[np.ndarray, "link rank"]:
        return self.white[: len(self.structure.links) * RANK].reshape(-1, RANK)

    @property
    def responses(self) -> Responses:
        roots = self.model.roots[: len(self.structure.links)]
        return dict(zip(self.structure.links, np.einsum("lkr,lr->lk", roots, self.link_values), strict=True))

    @property
    def variance_values(self) -> Float[np.ndarray, "1+kind node"]:
        return self.white[-self.model.log_sds.size :].reshape(self.model.log_sds.shape)


class JointFitter:
    def __init__(self, spectra: BandSpectra, prior: JointPrior) -> None:
        self.spectra, self.prior = spectra, prior
        self.programs = JointPrograms(spectra, prior)
        self.visited: list[Fitted] = []
        self._added_spectra = np.array([noise.spectrum(spectra.omega) for noise in ADDED_NOISES])
        priors = [(_NOISE_MEDIAN, _NOISE_LOG_SD), *((noise.median, noise.log_sd) for noise in ADDED_NOISES)]
        medians, self._log_sds = np.repeat(np.array(priors).T[:, :, None], prior.nodes, axis=2)
        self._log_medians = np.log(medians)
        power = spectra.counts[:, None] * np.diagonal(spectra.periodogram, axis1=1, axis2=2).real
        self._powers, self._shares = power.sum(axis=0) / spectra.counts.sum(), power / power.sum(axis=0)
        lags = np.arange(prior.shapes.lags)
        hidden = np.tile(TYPICAL_POLE**lags, (prior.most_causes, 1))
        self._autocorrelations = np.vstack([self._correlation(lags).T, hidden])[:, np.abs(lags[:, None] - lags)]

    def fit(
        self,
        structure: JointStructure,
        like: Fitted | None,
        needed: float = -np.inf,
        start: Responses | None = None,
        most: int = _ITERATIONS,
    ) -> Fitted:
        """From the values of `like` and the responses in `start`. Below a score of `needed`, the fit may be rough."""
        count, places = len(structure.links), self.programs.link_places(len(structure.links))
        roots = np.zeros((places, self.prior.shapes.lags, RANK))
        roots[:count] = chosen_roots = self.prior.shapes.roots[list(structure.links.values())]
        known, variances = (like.responses, like.variance_values) if like else self._first_values(structure)
        known = {**known, **(start or {})}
        responses = np.array([known.get(pair, np.zeros(self.prior.shapes.lags)) for pair in structure.links])
        weighted = (
            chosen_roots.mT @ self._autocorrelations[[source for _, source in structure.links]]
        )  # keeps the output alike
        projection = np.linalg.solve(weighted @ chosen_roots + 1e-9 * np.eye(RANK), weighted)
        model = JointModel(
            _pairs(list(structure.links), places),
            roots,
            self._added_spectra * np.array(structure.added)[:, None],
            self._log_medians,
            self._log_sds,
            np.ones(self.prior.most_causes),
            np.arange(places * RANK),
        )
        log_prior = self.prior.log_probability(structure)
        if not self.visited:
            self.programs.prepare_expansion(model, np.zeros(places * RANK + variances.size))

        def from_start(factors: float | Float[np.ndarray, " lag"]) -> JointFit:
            values = np.pad((projection @ (responses * factors)[..., None])[..., 0], [(0, places - count), (0, 0)])
            return self.programs.fit(model, np.append(values.clip(-5, 5), variances), needed - log_prior, most)

        for shrunk in (1, 0.98, 0.93, 0.8, 0.5, 0):  # what is left of a stable model need not be stable
            if np.isfinite((found := from_start(shrunk)).log_density):
                break
        if found.blocked:  # a pole just outside the unit circle heads for its mirror image, so start it inside
            again = from_start(shrunk * _DAMPING ** np.arange(self.prior.shapes.lags))
            found = max(found, again, key=lambda fit: float(fit.log_density))
        score = float(found.log_evidence) + log_prior
        fitted = Fitted(structure, score, model, found.white, int(found.iterations), bool(found.converged))
        self.visited.append(fitted)
        return fitted

    def polished(self, fitted: Fitted) -> Fitted:
        again = fitted if fitted.converged else self.fit(fitted.structure, fitted, most=_LAST_ITERATIONS)
        return again if again.score > fitted.score - _SPOILT else fitted

    def offers(self, fitted: Fitted, candidates: Sequence[Pair], places: int) -> Offers:
        expansion, parameters = self.programs.expansion(fitted.model, fitted.white, _pairs(candidates, places))
        return offers_of(expansion, len(candidates), parameters, len(fitted.white))

    def screened(self, fitted: Fitted, candidates: Sequence[Pair], places: int) -> Screened:
        scores, swaps = self.programs.screened(fitted.model, fitted.white, _pairs(candidates, places))
        return Screened(scores[: len(candidates)], swaps[: len(fitted.structure.links)])

    def _correlation(self, lags: int | Int[np.ndarray, " lag"]) -> Float[np.ndarray, "*lag channel"]:
        return np.cos(np.multiply.outer(lags, self.spectra.omega)) @ self._shares

    def _first_values(self, structure: JointStructure) -> tuple[Responses, Float[np.ndarray, "1+kind node"]]:
        """First-order pasts. What may be a level starts as one, since a pole near one would imitate it for good."""
        nodes, level = self.prior.nodes, ADDED_NOISES.index(WANDERING_LEVELS)
        poles, variances = self._correlation(1)[:nodes], np.zeros(self._log_sds.shape)
        wanders = (self._correlation(_FAR_LAG)[:nodes] > _WANDERS) & structure.added[level]
        of_steps = (np.log(self._powers[:nodes] * (1 - poles**2) / (1 + wanders)) - self._log_medians) / self._log_sds
        variances[0], variances[1 + level] = of_steps[0], of_steps[1 + level] * wanders
        responses = np.outer(np.where(wanders, TYPICAL_POLE, poles), np.eye(self.prior.shapes.lags)[1])
        return {(node, node): response for node, response in enumerate(responses)}, variances * self.prior.varies


def _pairs(pairs: Sequence[Pair], places: int) -> Pairs:
    return Pairs(*np.pad(np.array(pairs, int), [(0, places - len(pairs)), (0, 0)]).T.copy())
