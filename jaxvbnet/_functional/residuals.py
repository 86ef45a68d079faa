"""The tests of a network's residuals, inside a traced program."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._diagnostics.sums.blocks import rows_of
from jaxvbnet._diagnostics.sums.equations import Equations
from jaxvbnet._diagnostics.sums.network import all_partners
from jaxvbnet._diagnostics.sums.residuals import Block, Targets, moments
from jaxvbnet._functional.data import Experiments
from jaxvbnet._functional.result import ResidualTests
from jaxvbnet._model.correlations import LagSums, is_clear, white_lags, whiteness
from jaxvbnet._model.residuals import is_testable


def residual_tests(
    experiments: Experiments,
    channels: Int[Array, "node link"],
    responses: Float[Array, "node link block lag"],
    fitted: Bool[Array, " node"],
) -> ResidualTests:
    """Of standardised data, on the rows that have a full past."""
    samples, (nodes, links, _, lags) = list(map(len, experiments)), responses.shape
    rows, longest = rows_of(samples), max(samples)
    series = jnp.stack(
        [jnp.pad(experiment.T, [(0, 0), (lags, longest - len(experiment))]) for experiment in experiments], axis=1
    )
    equations = Equations(jnp.arange(nodes), channels.T, responses.swapaxes(0, 1), links)
    targets, full_past = Targets(equations, fitted, np.zeros(nodes, bool)), (rows.ages >= lags)[None].astype(float)
    found = moments(Block(series, longest * rows.experiment + rows.ages, targets, jnp.asarray(full_past), rows))

    tested = slice(white_lags(samples))
    sums = LagSums(found.products.T[tested], found.squared_products.T[tested], found.energy, sum(samples))
    autocorrelation, coloured = whiteness(sums, of_events=False)
    partner, correlation = all_partners(found)
    correlated = is_clear(partner, correlation, found.energy, found.counts - len(samples) - 2)
    unknown = jnp.where(is_testable(fitted, found.variance, found.counts), 1, jnp.nan)
    return ResidualTests(~coloured, ~correlated, autocorrelation * unknown, correlation * unknown, partner)
