"""From a dataset to the joint model's posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.gaps import Series
from jaxvbnet._data.spectra import BandSpectra, band_spectra
from jaxvbnet._joint.fitting import Fitted, JointFitter
from jaxvbnet._joint.odds import joint_odds
from jaxvbnet._joint.orientation import Orientation
from jaxvbnet._joint.posterior import joint_posterior, system_of
from jaxvbnet._joint.search import JointSearch
from jaxvbnet._joint.shapes import shapes
from jaxvbnet._joint.structure import JointPrior, Pair
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.structure_prior import StructurePrior
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._system.innovations import imputed

_CAUSES = 4  # at most, unless their number is given
_IMPUTATIONS = 0.005, 0.05  # the shares of a channel's values that, if missing, each call for one more search


@dataclass(frozen=True, eq=False)
class JointTask:
    terms: JointTerms
    prior: StructurePrior
    last_lag: int
    seed: int
    guess: Sequence[Pair] | None = None  # links to start from


def joint_estimate(dataset: Dataset, task: JointTask) -> JointEstimate:
    """Gaps are drawn from the model found so far, and it is searched again."""
    prior, experiments, rng = joint_prior(task), dataset.experiments, np.random.default_rng(task.seed)
    missing = _missing_shares(dataset)[prior.varies]
    share = (1 - missing.mean()) / _shared_bursts(experiments, prior)
    for remaining in reversed(range(1 + sum(missing.max() > least for least in _IMPUTATIONS))):
        spectra = band_spectra(experiments, task.last_lag, prior.nodes)
        counts = np.append(spectra.counts[0], spectra.counts[1:] * share)
        search, best = _searched(spectra._replace(counts=counts), prior, task.guess)
        if remaining:
            experiments = [imputed(system_of(best, prior), series, rng) for series in with_gaps(dataset)]
    best, alternatives = Orientation(search.fitter, experiments).best(best)
    alternatives = [
        alternative
        for alternative in alternatives
        if len(prior.causes(alternative[0].structure)) >= prior.fewest_causes
    ]
    odds = joint_odds(prior, best, search.around(best), alternatives)
    joint = joint_posterior(best, prior, search.around(best).covariance_root, odds)
    return JointEstimate(joint, odds.links, odds.pairs, best.converged)


def _searched(spectra: BandSpectra, prior: JointPrior, guess: Sequence[Pair] | None) -> tuple[JointSearch, Fitted]:
    """Hidden causes are forced only if a free search finds too few, since that has more ways to place them."""
    search = JointSearch(JointFitter(spectra, replace(prior, fewest_causes=0)))
    if len(prior.causes((best := search.run(guess)).structure)) >= prior.fewest_causes:
        return search, best
    search = JointSearch(JointFitter(spectra, prior))
    return search, search.run(guess)


def draws_gaps(dataset: Dataset) -> bool:
    varies = dataset.scale[: len(dataset.nodes)] > 0
    return bool(np.any(_missing_shares(dataset)[varies] > _IMPUTATIONS[0]))


def _missing_shares(dataset: Dataset) -> Float[np.ndarray, " node"]:
    return np.vstack(dataset.gaps.missing)[:, : len(dataset.nodes)].mean(axis=0)


def with_gaps(dataset: Dataset) -> list[Series]:
    """The nodes' missing values as NaN. Those of the inputs stay imputed."""
    is_node = np.arange(len(dataset.channels)) < len(dataset.nodes)
    return [
        np.where(gone & is_node, np.nan, experiment)
        for experiment, gone in zip(dataset.experiments, dataset.gaps.missing, strict=True)
    ]


def joint_prior(task: JointTask) -> JointPrior:
    terms = task.terms
    log_odds = np.array([task.prior.row(node) for node in range(task.prior.nodes)])
    fewest = int(terms.hidden_causes or 0)
    most = fewest if terms.counts_causes or not terms.allows("hidden_causes") else _CAUSES
    most *= bool(np.count_nonzero(task.prior.varies[: task.prior.nodes]) > 1)
    added = tuple(None if forced is None else bool(forced) for forced in (terms.sensor_noise, terms.wandering_levels))
    return JointPrior(log_odds, shapes(task.last_lag), terms.allows("fast_links"), min(fewest, most), most, added)


def _shared_bursts(experiments: list[Series], prior: JointPrior) -> float:
    """How much bursts of noise that the nodes share widen the error of a lagged product; one for Gaussian noise.

    The samples are worth so much less (Godambe's adjustment of a quasi-likelihood).
    """
    series = np.vstack(experiments)[:, : prior.nodes][:, prior.varies]
    poles = np.sum(series[1:] * series[:-1], axis=0) / np.sum(series**2, axis=0)
    squares = (series[1:] - poles * series[:-1]) ** 2
    squares /= np.maximum(squares.mean(axis=0), 1e-300)
    return max(1.0, float(np.median(squares[1:].T @ squares[:-1])) / (len(squares) - 1))
