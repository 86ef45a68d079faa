"""How well a regression would predict new data: its log density in sample, less one for each parameter (Akaike)."""

import numpy as np

from jaxvbnet._regression.network_fit import NetworkFit


def predictive_score(fit: NetworkFit, first_row: int) -> float:
    """For each measured value of a node, from `first_row` of each experiment on, with Gaussian errors."""
    residuals, nodes = fit.residuals, fit.design.nodes
    missing = fit.design.dataset.gaps.missing
    used = np.vstack([~gone[:, :nodes] & (np.arange(len(gone)) >= first_row)[:, None] for gone in missing])
    used &= fit.varies[:nodes] & residuals.fitted
    counts = used.sum(axis=0)
    variances = np.sum(np.where(used, residuals.errors, 0) ** 2, axis=0) / np.maximum(counts, 1)
    total = -counts @ (np.log(2 * np.pi * np.maximum(variances, 1e-300)) + 1) / 2
    for node in fit.nodes:  # a coefficient counts as far as it stands out from its error
        squares = (node.responses / node.root_units[:, None, None]).swapaxes(0, 1).ravel() ** 2
        total -= np.sum(squares / (squares + np.sum(node.covariance_root.astype(float) ** 2, axis=2).ravel() + 1e-300))
    return float(total / max(counts.sum(), 1))
