"""The odds of links where the order in time misleads: a pair's own odds, times those of a direction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.special import log_expit

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.spectra import band_spectra
from jaxvbnet._estimators.same_sample.direction import irreversible_share, skew_scores
from jaxvbnet._estimators.same_sample.graph import Matrix, SameSampleGraph, same_sample_graph
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._results.odds import LinkOdds
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._thresholds import THRESHOLDS

_MOST_NODES, _ROWS_A_NODE = 300, 3
_SURE = 1e4  # log odds; stands for a required link while they are mixed


@dataclass(frozen=True, eq=False)
class SameSample:
    """Of the nodes that vary."""

    dataset: Dataset
    prior: StructurePrior

    @cached_property
    def nodes(self) -> Int[np.ndarray, " varying"]:
        return np.flatnonzero(self.dataset.scale[: len(self.dataset.nodes)] > 0)

    @property
    def possible(self) -> bool:
        return 2 <= len(self.nodes) <= min(_MOST_NODES, sum(self.dataset.samples) / _ROWS_A_NODE)

    @cached_property
    def experiments(self) -> list[Float[np.ndarray, "_sample varying"]]:
        """Without what the inputs explain, now and a sample later: they would be common causes."""
        nodes, found = len(self.dataset.nodes), [series[:, self.nodes] for series in self.dataset.experiments]
        given = np.vstack(
            [np.hstack([inputs, np.roll(inputs, 1, 0)]) for inputs in (s[:, nodes:] for s in self.dataset.experiments)]
        )
        stacked = np.vstack(found)
        stacked -= given @ np.linalg.lstsq(given, stacked)[0] if given.size else 0
        stacked = (stacked - stacked.mean(axis=0)) / np.maximum(stacked.std(axis=0), 1e-6)
        return np.split(stacked, np.cumsum(self.dataset.samples)[:-1])

    @cached_property
    def link_prior(self) -> Matrix:
        """−∞ if forbidden, +∞ if required, and else zero."""
        rows = np.array([self.prior.row(node)[self.nodes] for node in self.nodes])
        return np.where(np.eye(len(rows), dtype=bool), -np.inf, np.where(np.isfinite(rows), 0, rows))

    @cached_property
    def graph(self) -> SameSampleGraph:
        return same_sample_graph(np.vstack(self.experiments), np.maximum(self.link_prior, self.link_prior.T))

    @cached_property
    def suffices(self) -> bool:
        """Whether the dependence would look the same with time reversed, and a few pairs explain it."""
        reversible = (
            self.possible and irreversible_share(band_spectra(self.experiments)) < THRESHOLDS.irreversible_share
        )
        return bool(reversible and self.graph.explained > THRESHOLDS.explained_share)

    @property
    def in_triangles(self) -> bool:
        """Whether most pairs are, as a hidden cause of a few nodes makes them."""
        likely = (self.graph.log_odds > 0).astype(int)
        return bool(np.count_nonzero(likely * (likely @ likely)) > THRESHOLDS.pairs_in_triangles * likely.sum())

    def applied(self, posterior: Posterior, lagged: NetworkFit) -> Posterior:
        """`lagged` is the fit before its odds were tempered."""
        among, is_open = np.ix_(self.nodes, self.nodes), np.isfinite(self.link_prior)
        rows = np.array([fit.odds.row(posterior.varies) for fit in posterior.fits], float)
        evidence = np.array([lagged.nodes[node].odds.at(self.nodes, lagged.varies) for node in self.nodes], float)
        evidence = np.nan_to_num(np.where(is_open, evidence, 0))
        lead = np.sign(evidence - evidence.T) * np.log1p(np.abs(evidence - evidence.T))
        direction = THRESHOLDS.skew_weight * skew_scores(np.vstack(self.experiments)) + THRESHOLDS.lead_weight * lead
        direction = np.where(is_open.T, direction, -np.sign(self.link_prior.T) * _SURE)

        pairs, explained = self.graph.log_odds.clip(-_SURE, _SURE), np.clip(self.graph.explained, 0.1, 0.99)
        ranking = np.where(pairs > 3, 3 + np.log1p(np.abs(pairs - 3)), pairs)  # so that a direction's doubt counts
        later = np.log1p(-explained) + log_expit(np.nan_to_num(rows[among], nan=0, posinf=0, neginf=0))
        present = np.logaddexp(log_expit(ranking) + log_expit(direction), log_expit(-ranking) + later)
        absent = np.logaddexp(
            log_expit(ranking) + log_expit(-direction), log_expit(-ranking) + np.log(-np.expm1(later))
        )
        mixed = np.where(np.isfinite(rows[among]), present - absent, rows[among])
        if posterior.diagnostics.undersampled.any():
            mixed = np.where(
                posterior.diagnostics.undersampled[self.nodes, None], np.minimum(mixed, rows[among]), mixed
            )
        rows[among] = mixed
        either = np.full((len(rows),) * 2, -np.inf)
        either[among] = np.fmax(
            np.where(np.isfinite(self.graph.log_odds), ranking, self.graph.log_odds), np.fmax(mixed, mixed.T)
        )
        fits = tuple(replace(fit, odds=LinkOdds(row)) for fit, row in zip(posterior.fits, rows, strict=True))
        return replace(posterior, fits=fits, pair_log_odds=either)


def is_mostly_lagged(fit: NetworkFit) -> bool:
    """Whether the evidence for its lagged links dwarfs the dependence that it leaves within one sample.

    One slow mode can make such a network look the same with time reversed.
    """
    residuals, nodes = fit.residuals, np.arange(fit.design.nodes)
    log_odds = np.array([node.odds.at(nodes, fit.varies) for node in fit.nodes], float)
    scores = residuals.scores[:, residuals.testable]
    unit = scores / np.linalg.norm(scores, axis=0)
    within = -residuals.counts.max() / 2 * np.linalg.slogdet(unit.T @ unit).logabsdet
    return bool(within < THRESHOLDS.same_sample_share * log_odds[np.isfinite(log_odds) & (log_odds > 0)].sum())
