"""Fits under any kernel: variational inference and empirical Bayes."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import dc, draw, marginal, regression_of, ss, tc
from scipy.optimize import minimize
from scipy.special import expit, logit, logsumexp
from scipy.stats import gamma

from jaxvbnet._variational.dense.variational import DenseFitter
from jaxvbnet._variational.empirical_bayes import EmpiricalBayes
from jaxvbnet._variational.fit import TCFitter
from jaxvbnet._variational.fitter import Structure
from jaxvbnet._variational.regression import Gamma
from jaxvbnet.kernels import DC, SS, TC

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]

FORMULAS = [(TC(), tc), (SS(), ss), (DC(), lambda decay, share, lags: dc(decay, 2 * share - 1, lags))]


@jax.jit
def run(fitter, regression, active):
    start = Structure(active, jnp.zeros(len(active)), jnp.full((len(active), len(fitter.kernel.ranges)), logit(0.6)))
    return fitter.run(regression, active, fitter.cold_start(regression, start))


def fitted(fitter, blocks, active=None, **priors):
    regression = regression_of(*blocks, summed=isinstance(fitter, TCFitter), **priors)
    outcome = run(fitter, regression, jnp.array(active or [True] * len(regression.cross)))
    assert outcome.converged
    return outcome


def two_experiments(seed, links=3):
    return [draw(seed, 60, links, 8), draw(seed + 100, 40, links, 6)]


@pytest.mark.parametrize("seed", range(3))
def test_dense_fit_under_tc_comes_close_to_algorithm_1(seed):
    blocks, active = two_experiments(seed), [True, True, False]
    exact, dense = (fitted(kind(TC(), 1e-6), blocks, active).candidate for kind in (TCFitter, DenseFitter))
    # A Gaussian q(β) cannot beat a free one. It loses up to 0.085 nats for each link here, even with 15 points.
    assert exact.bound - 0.1 * sum(active) < dense.bound < exact.bound + 0.01
    np.testing.assert_allclose(dense.responses, exact.responses, atol=5e-3)
    assert dense.noise_variance == pytest.approx(float(exact.noise_variance), rel=5e-3)


@pytest.mark.parametrize(("kernel", "formula"), FORMULAS[1:])
def test_bound_lies_below_the_evidence_by_brute_force(kernel, formula):
    blocks, prior, points = [draw(0, 20, 1, 3)], Gamma(3.0, 2.0), 16
    shares = (np.stack(np.indices([points] * len(kernel.ranges)), -1).reshape(-1, len(kernel.ranges)) + 0.5) / points
    log_joint = [
        marginal(blocks, {0: lambda lags, beta=beta, scale=log_scale: formula(*beta, lags) / np.exp(scale)})[0]
        + gamma.logpdf(np.exp(log_scale), prior.shape, scale=1 / prior.rate)
        + log_scale
        for log_scale in np.arange(-5, 3, 0.5)
        for beta in shares
    ]
    evidence = logsumexp(log_joint) + np.log(0.5 / len(shares))
    assert evidence - 2 < fitted(DenseFitter(kernel), blocks, scale_prior=prior).candidate.bound < evidence


def dense_log_likelihood(blocks, formula, parameters):
    """`−½ (Yᵀ C⁻¹ Y + log |2π C|)`, from log s and each link's log (γ / s) and logits."""
    total, links = 0, np.reshape(parameters[1:], (blocks[0][0].shape[1], -1))
    for phi, y in blocks:
        covariance = np.eye(len(y))
        for link, (log_gain, *logits) in enumerate(links):
            covariance += np.exp(log_gain) * phi[:, link] @ formula(*expit(logits), phi.shape[2]) @ phi[:, link].T
        covariance *= np.exp(parameters[0])
        total -= (y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return total


@pytest.mark.parametrize(("kernel", "formula"), FORMULAS)
def test_empirical_bayes_finds_the_maximum_of_the_dense_likelihood(kernel, formula):
    blocks = two_experiments(0, links=2)
    found = fitted(EmpiricalBayes(kernel, 1e-7), blocks, noise_prior=Gamma(1e-9, 1e-9)).candidate
    links = np.column_stack([-found.structure.log_scale, found.structure.logits])
    ours, objective = np.r_[np.log(found.noise_variance), links.ravel()], partial(dense_log_likelihood, blocks, formula)
    assert found.bound == pytest.approx(objective(ours) - links.size / 2 * np.log(100), abs=1e-4)
    for start in (ours, np.zeros_like(ours)):
        best = minimize(lambda at: -objective(at), start, bounds=[(-10, 10)] * len(ours))
        assert -best.fun < objective(ours) + 0.01


def test_empirical_bayes_ranks_links_by_what_their_removal_costs():
    blocks = two_experiments(0, links=2)
    outcome = fitted(EmpiricalBayes(TC(), 1e-7), blocks, noise_prior=Gamma(1e-9, 1e-9))
    structure = outcome.candidate.structure
    priors = {
        link: lambda lags, link=link: np.exp(-structure.log_scale[link]) * tc(expit(structure.logits[link, 0]), lags)
        for link in range(2)
    }
    losses = [marginal(blocks, priors, 1e-9, 1e-9)[0] - marginal(blocks, {k: priors[k]}, 1e-9, 1e-9)[0] for k in (1, 0)]
    np.testing.assert_allclose(outcome.strength, losses, atol=1e-4)
