"""Search the joint model."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxvbnet._data.spectra import band_spectra
from jaxvbnet._diagnostics.diagnose import diagnose
from jaxvbnet._model.joint.shapes import shapes
from jaxvbnet._model.joint.structure import JointPrior
from jaxvbnet._model.joint.terms import JointTerms
from jaxvbnet._model.noise.registry import PLAIN_NOISE
from jaxvbnet._pipeline.joint.fitting import JointFitter
from jaxvbnet._pipeline.joint.odds import joint_odds
from jaxvbnet._pipeline.joint.posterior import joint_posterior, node_posteriors, operating_point
from jaxvbnet._pipeline.joint.search import JointSearch
from jaxvbnet._pipeline.stages.fit import NetworkFit
from jaxvbnet._posterior.posterior import Posterior
from jaxvbnet._runtime.numerics import numerics


def weigh(first: NetworkFit, terms: JointTerms, record: dict[str, Any]) -> Posterior:
    dataset, model = first.design.dataset, first.design.specification
    count = int(terms.hidden_causes or 0)
    most = count if terms.counts_causes or terms.hidden_causes is False else 4
    log_odds = np.array([model.structure_prior.row(node) for node in range(len(dataset.nodes))])
    prior = JointPrior(
        log_odds, shapes(8), terms.allows("fast_links"), count, most, (terms.sensor_noise, terms.wandering_levels)
    )
    with numerics():
        search = JointSearch(JointFitter(band_spectra(dataset.experiments), prior))
        best = search.run()
        odds = joint_odds(search, best)
        joint = joint_posterior(best, prior, search.fitter.offers(best, [(0, 0)], 1).covariance_root, odds)
    lags = max(8, *model.lags)
    fits = node_posteriors(joint, odds.links, dataset, lags, best.converged)
    return Posterior(
        *(dataset.nodes, dataset.inputs, record["method"], (lags,) * len(model.lags), first.cutoff, fits, record),
        *(PLAIN_NOISE, False, False, diagnose(first.residuals), operating_point(dataset), joint),
        cycles=dataset.cycles,
    )
