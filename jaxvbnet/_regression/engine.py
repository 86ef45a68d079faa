"""The steps of each method for a stack of nodes, which `infer` and `functional.fit` both take.

Under one of JAX's transformations they become part of the caller's program. Otherwise each `Stacked` function is a
compiled program of its own, and hands its result to the next on the devices.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxvbnet._model.link_prior import LinkPrior, ShapeFamily
from jaxvbnet._numerics.loops import choose
from jaxvbnet._numerics.namespaces import numpy_of
from jaxvbnet._regression.search.challenge import challenged_search
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.search.initial_rows import first_usable
from jaxvbnet._regression.search.responses import Basis, Responses, responses_of
from jaxvbnet._regression.search.search import Odds, SearchResult
from jaxvbnet._regression.search.second_start import as_structure, better, second_start
from jaxvbnet._regression.statistics.gram import regression_of
from jaxvbnet._runtime.stacked import Stacked, Wanted
from jaxvbnet._types import Leaf
from jaxvbnet._variational import backward
from jaxvbnet._variational.backward import BackwardPath
from jaxvbnet._variational.covariance import covariance_root
from jaxvbnet._variational.fitter import Fitter, Structure
from jaxvbnet._variational.regression import Regression


class Size(eqx.Module):
    """A number of columns that a program is compiled for."""

    columns: int = eqx.field(static=True)


class Draft(NamedTuple):
    """What a node's first search finds."""

    links: Links
    log_odds: Float[Leaf, "*node link"]
    responses: Responses


class Fitted(NamedTuple):
    """Backward selection on some of a node's columns."""

    places: Int[Leaf, "*node place"]
    path: BackwardPath

    @property
    def for_covariance(self) -> tuple[Int[Leaf, "*node place"], Structure, Float[Leaf, "*node"]]:
        return self.places, self.path.best.structure, self.path.best.noise_variance


class Selection(NamedTuple):
    fitted: Fitted
    log_odds: Float[Leaf, "*node link"]


def drafts(
    fitter: Fitter,
    family: ShapeFamily,
    wanted: Wanted,
    few_rows: Wanted | None,
    regression: Regression,
    odds: Odds,
    start: Links,
) -> tuple[Draft, Int[Leaf, " node"]]:
    """A quick search, with a second start for the nodes with `few_rows`. And the iterations of those starts' fits."""
    to_lags = fitter.basis(regression.cross.shape[-1])
    given = wanted, family.prior, Basis(to_lags, np.linalg.inv(to_lags)), regression, odds, start
    _draft.prepare_over(*given, start, odds.links)
    found = _search.over(wanted, family.prior, True, False, regression, odds, start)
    iterations: Leaf = np.zeros(len(wanted), int)
    if few_rows is not None:
        links, differs, iterations = _second_start.over(few_rows, fitter, family, regression, odds, found)
        other = _search.over(differs, family.prior, True, False, regression, odds, links)
        found = _better.over(wanted, found, other, differs)
    return _draft.over(*given, found.links, found.log_odds), iterations


def searches(
    family: ShapeFamily, wanted: Wanted, regression: Regression, odds: Odds, start: Links, challenges: bool
) -> SearchResult:
    return _search.over(wanted, family.prior, False, challenges, regression, odds, start)


def search(
    prior: LinkPrior, approximate: Array, challenges: Array, regression: Regression, odds: Odds, start: Links
) -> SearchResult:
    return challenged_search(regression.by_link(len(odds.links)), prior, odds, start, approximate, challenges)


def draft(
    prior: LinkPrior, basis: Basis, regression: Regression, odds: Odds, start: Links, found: Links, log_odds: Array
) -> Draft:
    """A search that broke down must not spread NaN to the others. It counts as not made, and the next tries again."""
    unsearched = start, jnp.where(odds.required, jnp.inf, -jnp.inf)
    links, log_odds = choose(jnp.isnan(log_odds).any(), unsearched, (found, log_odds))
    return Draft(links, log_odds, responses_of(regression.by_link(len(odds.links)), prior, basis, links))


def held_fit(
    fitter: Fitter, family: ShapeFamily, size: Size, regression: Regression, links: Links, odds: Odds
) -> Fitted:
    """The variational fit of the structure that a search chose, whose columns are filled up with others to `size`."""
    start = as_structure(links, family)
    required, places = odds.required.repeat(family.terms.shape[1]) & start.active, jnp.arange(len(start.active))
    if size.columns < len(places):
        places = jnp.sort(jnp.argsort(~start.active)[: size.columns])
        regression, (start, required) = (
            regression.on(places),
            jax.tree.map(lambda leaf: leaf[places], (start, required)),
        )
    return Fitted(places, backward.select(regression, fitter, start, required, hold=True))


def selection(fitter: Fitter, regression: Regression, log_prior_odds: Float[Array, " link"]) -> Selection:
    """The paper's Algorithm 2, from all links that are allowed."""
    full = Structure.first(log_prior_odds > -jnp.inf, fitter.kernel)
    path = backward.select(regression, fitter, full, log_prior_odds == jnp.inf)
    return Selection(Fitted(jnp.arange(len(log_prior_odds)), path), backward.log_odds(path))


def broke_down(path: BackwardPath, log_odds: Float[Leaf, " link"], allowed: Bool[Leaf, " link"]) -> Bool[Leaf, ""]:
    xp = numpy_of(log_odds)
    return (
        ~(xp.isfinite(path.best.bound) & xp.isfinite(path.best.responses).all()) | (xp.isnan(log_odds) & allowed).any()
    )


def covariance(
    fitter: Fitter, size: Size, regression: Regression, places: Int[Array, " place"], best: Structure, noise: Array
) -> Float[Array, "block row row"]:
    """Its root at this variance of the `noise`. The active links come first, and `size` must hold them."""
    first = jnp.argsort(~best.active)[: size.columns]
    given = regression.on(places[first]), jax.tree.map(lambda leaf: leaf[first], best)
    return jnp.sqrt(noise) * covariance_root(fitter, *given)


_search, _second_start, _better = Stacked(search, shared=3), Stacked(second_start, shared=2), Stacked(better)
_draft = Stacked(draft, shared=2)
first_usable_rows, held_fits = Stacked(first_usable), Stacked(held_fit, shared=3)
selections, covariances = Stacked(selection, shared=1), Stacked(covariance, shared=2)
regressions = Stacked(regression_of, shared=2)
