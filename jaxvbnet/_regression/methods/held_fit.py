"""The variational fit of the structures that the search chose."""

from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxvbnet._numerics.padding import doubled
from jaxvbnet._regression.methods.stepwise import as_structure
from jaxvbnet._regression.node_fit import select
from jaxvbnet._regression.search.elimination import Links
from jaxvbnet._regression.statistics.cache import NodeRegression
from jaxvbnet._regression.statistics.stack import Stack, blank_regression
from jaxvbnet._runtime.stacked import Stacked, unstacked
from jaxvbnet._variational.backward import BackwardPath
from jaxvbnet._variational.fitter import Structure
from jaxvbnet._variational.regression import Regression

FITTED_AS_THEY_ARE = 16  # columns; of more, only those in the structure are passed to its fit

Places = Int[np.ndarray, "*node place"]  # among a target's columns


class HeldFit(NamedTuple):
    places: Places
    active: Bool[np.ndarray, " place"]
    path: BackwardPath


def restricted(regression: Regression, places: Int[Array, " place"]) -> Regression:
    return regression.on(places)


_restricted = Stacked(restricted, lasting=True)


def held_fits(stack: Stack, links: Links) -> list[HeldFit]:
    """The columns of each structure are filled up with others to one of a few sizes."""
    structure = as_structure(links, stack.cache.family)
    required = stack.required.repeat(stack.cache.design.columns_a_channel, axis=1) & structure.active
    columns, fits = structure.active.shape[1], dict[int, HeldFit]()
    sizes = np.minimum([doubled(FITTED_AS_THEY_ARE, count) for count in structure.active.sum(axis=1).tolist()], columns)
    for size in set(sizes.tolist()):
        slots, regression = stack.slots.only(sizes == size), stack.regression
        places = np.sort(np.argsort(~structure.active, kind="stable")[:, :size])
        if size < columns:
            regression = _restricted.over(slots, regression, places)
        at = np.arange(len(places))[:, None], places
        start = jax.tree.map(itemgetter(at), structure)
        paths = select.over(slots, regression, stack.cache.settings.fitter, start, required[at], True)
        found = unstacked(HeldFit(places, start.active, paths))
        fits |= {slot: found[slot] for slot in np.flatnonzero(slots.wanted).tolist()}
    return [fits[slot] for slot in range(len(sizes))]


def prepare_held_fit(target: NodeRegression) -> None:
    """Start to compile it, for a structure of the smallest size."""
    fitter, size = target.cache.settings.fitter, min(FITTED_AS_THEY_ARE, len(target.columns))
    slots, regression = blank_regression(target, size)
    none = np.zeros((1, size), bool)
    start = Structure(none, np.zeros(none.shape), np.zeros((*none.shape, len(fitter.kernel.ranges))))
    select.prepare_ahead(*select.packed(slots, regression, fitter, start, none, True))
