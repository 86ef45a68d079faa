"""The shape that was asked for, read from the jaxpr of what `method="backward"` runs."""

from functools import partial

import jax
import pytest
from jax.extend.core import jaxprs_in_params
from oracles import chain

from jaxvbnet import infer
from jaxvbnet._numerics.loops import vectorised
from jaxvbnet._regression.engine import selections
from jaxvbnet._runtime.stacked import Stacked

LINKS, CHAINS, STEPS = 5, 32, 8


class Reached(Exception):
    pass


@pytest.fixture(scope="module", params=[False, True], ids=["cpu", "accelerator"])
def operations(request):
    """Each equation of the program, with the loops around it."""

    prepared = Stacked.prepared

    def traced(self, *arguments):
        if self is not selections:
            return prepared(self, *arguments)
        leaves, tree = jax.tree.flatten(arguments)
        with vectorised(request.param):
            raise Reached(jax.make_jaxpr(partial(self._flat, tree))(*leaves))

    def walk(jaxpr, loops):
        for equation in jaxpr.eqns:
            yield equation, loops
            is_loop = equation.primitive.name in ("scan", "while")
            for inner in jaxprs_in_params(equation.params):
                yield from walk(inner, [*loops, equation] if is_loop else loops)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Stacked, "prepared", traced)
        with pytest.raises(Reached) as reached:
            infer(*chain(0), method="backward", lags=6)
    around = 0 if request.param else 1  # a CPU has a loop over the nodes, and an accelerator an axis
    return [(equation, loops[around:]) for equation, loops in walk(reached.value.args[0].jaxpr, [])]


def described(loops):
    return [(loop.primitive.name, loop.params.get("length")) for loop in loops]


def test_backward_selection_is_a_scan_over_the_candidate_structures(operations):
    around_fits = [described(loops)[:2] for equation, loops in operations if equation.primitive.name == "cholesky"]
    assert around_fits
    assert all(loops == [("scan", LINKS + 1), ("while", None)] for loops in around_fits)


def test_one_vmap_covers_the_chains_of_all_links(operations):
    """Once links have been removed, a branch with fewer places takes over."""
    found = [pair for pair in operations if described(pair[:1]) == [("scan", STEPS)]]
    assert max(chains.outvars[0].aval.shape[-2:] for chains, _ in found) == (LINKS, CHAINS)
    for chains, loops in found:
        assert [part.aval.shape[-1:] for part in chains.outvars[:2]] == [(CHAINS,)] * 2  # positions and log densities
        assert described(loops) == [("scan", LINKS + 1), ("while", None)]  # the structures, and a fit's iterations
