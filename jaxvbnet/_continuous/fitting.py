"""Fit structures of the continuous-time model, and score all others by the quadratic around one fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from jaxvbnet._continuous.likelihood.fit import ContinuousFit, fit
from jaxvbnet._continuous.likelihood.information import information
from jaxvbnet._continuous.likelihood.model import ContinuousModel
from jaxvbnet._continuous.priors import ContinuousPrior, Links
from jaxvbnet._continuous.record import TimedRecord
from jaxvbnet._runtime.program import Program

Vector = Float[np.ndarray, " parameter"]
Matrix = Float[np.ndarray, "parameter parameter"]

_fit, _information = Program(fit), Program(information)
_ROUGH_ROWS = 128  # their information serves to steer a fit, though not to score links


class ContinuousStructure(NamedTuple):
    links: Links  # without the required ones
    sensor_noise: bool


class Fitted(NamedTuple):
    structure: ContinuousStructure
    mode: ContinuousFit


@dataclass(frozen=True, eq=False)
class ContinuousFitter:
    record: TimedRecord
    model: ContinuousModel
    prior: ContinuousPrior

    def free(self, structure: ContinuousStructure) -> Bool[np.ndarray, " parameter"]:
        variances = np.ones(self.model.medians.shape, bool)
        variances[1] = structure.sensor_noise
        return np.r_[self.prior.mask(structure.links).ravel(), np.ones(len(self.model.rates), bool), variances.ravel()]

    def precision(self, structure: ContinuousStructure, white: Vector, rough: bool = False) -> Matrix:
        """Of the posterior, if every parameter were free."""
        rows = len(self.record.starts)
        count = min(rows, _ROUGH_ROWS) if rough else rows
        known = _information(self.record, self._model(structure), white, count) * rows / count
        if not np.isfinite(known).all():
            raise FloatingPointError("the information is not finite")
        return known + np.eye(len(white)) + np.diag(np.diag(known)) * 1e-12

    def fitted(self, structure: ContinuousStructure, start: Vector, precision: Matrix, iterations: int) -> Fitted:
        free, covariance = self.free(structure), np.zeros_like(precision)
        covariance[np.ix_(free, free)] = np.linalg.inv(precision[np.ix_(free, free)])
        return Fitted(structure, _fit(self.record, self._model(structure), start * free, covariance, iterations))

    def _model(self, structure: ContinuousStructure) -> ContinuousModel:
        return replace(self.model, sensor_noise=np.array(structure.sensor_noise))


@dataclass(frozen=True, eq=False)
class Expansion:
    """The log posterior as a quadratic around one fit. A score is a structure's log probability, up to a constant."""

    fitter: ContinuousFitter
    centre: Fitted
    precision: Matrix

    @classmethod
    def around(cls, fitter: ContinuousFitter, centre: Fitted) -> "Expansion":
        if not np.isfinite(centre.mode.log_density):
            raise FloatingPointError("the likelihood is not finite")
        return cls(fitter, centre, fitter.precision(centre.structure, centre.mode.white))

    @cached_property
    def _pull(self) -> Vector:
        """The slopes at zero."""
        return self.centre.mode.slopes + self.precision @ self.centre.mode.white

    def mode(self, structure: ContinuousStructure) -> Vector:
        free, white = self.fitter.free(structure), np.zeros(len(self.precision))
        white[free] = linalg.cho_solve((self.factor(free), True), self._pull[free])
        return white

    def shortfall(self) -> float:
        """The nats that a further step of the fit expects."""
        return float((self.mode(self.centre.structure) - self.centre.mode.white) @ self.centre.mode.slopes / 2)

    def score(self, fitted: Fitted) -> float:
        """By Laplace's formula, with the curvature of the centre."""
        volume = np.log(np.diag(self.factor(self.fitter.free(fitted.structure)))).sum()
        return float(fitted.mode.log_density - volume + self.fitter.prior.log_probability(fitted.structure.links))

    def neighbours(self, structure: ContinuousStructure) -> Float[np.ndarray, "1+link 1+open"]:
        """The expected scores after removing none or one of its links, in their order, and adding none or one."""
        smaller = [structure.links - {link} for link in sorted(structure.links)]
        table = np.array([self._additions(structure._replace(links=links)) for links in [structure.links, *smaller]])
        table[:, 1:][:, np.isin(self.fitter.prior.open, list(structure.links))] = -np.inf
        return table

    def factor(self, free: Bool[np.ndarray, " parameter"]) -> Float[np.ndarray, "free free"]:
        return np.linalg.cholesky(self.precision[np.ix_(free, free)])

    def _additions(self, structure: ContinuousStructure) -> Float[np.ndarray, " 1+open"]:
        prior, free, at = self.fitter.prior, self.fitter.free(structure), self.centre.mode
        factor, columns = self.factor(free), np.column_stack([self._pull, self.precision[:, prior.open]])
        pull, shared = np.split(linalg.solve_triangular(factor, columns[free], lower=True), [1], axis=1)
        score = at.log_density - at.white @ (at.slopes + self._pull) / 2 + np.sum(pull**2) / 2
        score += prior.log_probability(structure.links) - np.log(np.diag(factor)).sum()
        precisions = np.maximum(np.diag(self.precision)[prior.open] - np.sum(shared**2, axis=0), 1)
        gains = (self._pull[prior.open] - pull[:, 0] @ shared) ** 2 / precisions / 2 - np.log(precisions) / 2
        return score + np.append(0, gains + prior.of_additions(structure.links))
