"""`Model`, and the interfaces behind it."""

import ast
import graphlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import assert_same, chain

import jaxvbnet
from jaxvbnet import InputError, Model, infer, kernels, stability
from jaxvbnet._cli.arguments import parser
from jaxvbnet._model.noise.registry import NOISES
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet.simulation import Setting, ring_network, sweep

Y, U = chain(0)
FORBIDDEN = ~np.eye(4, k=-1, dtype=bool)
LAYERS = ["_numerics", "_runtime", "_data", "_variational", "_system", "_model", "_diagnostics", "_results", "_storage"]
LAYERS += [
    "_regression",
    "_joint",
    "_recursive",
    "_continuous",
    "_estimators",
    "_selection",
    "_functional",
    "_api",
    "_plots",
    "_simulation",
    "_sweep",
    "_cli",
]


def test_a_model_gives_what_its_keywords_give_and_shares_their_checkpoint(tmp_path):
    options = {"lags": 5, "noise": "student", "detrend": "linear", "allowed": FORBIDDEN}
    by_keywords = infer(Y, U, checkpoint=tmp_path / "run.db", **options)
    for network in (
        infer(Y, U, model=Model(**options)),
        infer(Y, U, model=Model(lags=5, allowed=FORBIDDEN.tolist()), checkpoint=tmp_path / "run.db", **options),
    ):
        assert_same(network, by_keywords)
        assert network.settings == by_keywords.settings
    assert by_keywords.log_odds[1, 0] == -np.inf
    assert "Student-t noise" in by_keywords.summary()


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("lags", 5, 6),
        ("dynamics", "separate", "shared"),
        ("dynamics", "shared", "separate"),
        ("kernel", "dc", kernels.TC()),
        ("noise", "student", "gaussian"),
        ("nonlinear", False, True),
        ("detrend", "linear", "difference"),
        ("allowed", FORBIDDEN, FORBIDDEN.T),
        ("required", pd.DataFrame(~FORBIDDEN, list("abcd"), list("abcd")), ~FORBIDDEN),
    ],
)
def test_a_conflict_is_refused(name, one, other):
    with pytest.raises(InputError, match=f"{name} is set in the model, and to another value"):
        infer(Y, U, model=Model(**{name: one}), **{name: other})


def test_one_kernel_under_two_spellings_is_no_conflict():
    assert infer(Y, U, model=Model(kernel="TC", lags=5), kernel=kernels.TC()).settings["kernel"][0] == "TC"


@pytest.mark.parametrize("name", ["dynamics", "kernel", "noise", "nonlinear", "detrend"])
def test_a_bad_model_is_refused_when_it_is_made(name):
    with pytest.raises(InputError, match=f"{name} must be"):
        Model(**{name: "other"})


def test_other_objects_and_terms_that_a_method_lacks_are_refused():
    with pytest.raises(InputError, match=r"model must be a jaxvbnet\.Model"):
        infer(Y, model={"lags": 5})
    with pytest.raises(InputError, match="nonlinear needs the method 'search'"):
        infer(Y, method="keb", model=Model(nonlinear=True))


def test_stability_and_sweeps_take_a_model(tmp_path):
    options = {"lags": 5, "detrend": "linear", "allowed_inputs": np.eye(4, 1)}
    pd.testing.assert_frame_equal(
        stability(Y, U, resamples=2, model=Model(**options)), stability(Y, U, resamples=2, **options)
    )
    ring = Setting("ring", partial(ring_network, 4, 1), 300, known_wiring=True)
    run = partial(sweep, ring, trials=1, checkpoint=tmp_path / "sweep.jsonl")
    table = run({"model": {"model": Model(**options)}, "keywords": options})
    assert table.fitness[0] == table.fitness[1]
    with pytest.raises(InputError, match="from another network, noise, seed or options"):
        run({"model": {"model": Model(**options | {"allowed_inputs": np.ones((4, 1))})}})


def test_the_command_offers_every_method_noise_and_term():
    given = [f"--method={name}" for name in METHODS] + [f"--noise={name}" for name in NOISES]
    arguments = parser().parse_args(["infer", "file", *given, *(f"--no-{term.option}" for term in TERMS)])
    assert [getattr(arguments, term.option) for term in TERMS] == [False] * len(TERMS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    files = list((Path(jaxvbnet.__file__).parent / layer).rglob("*.py"))
    statements = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    modules = {node.module for node in statements if isinstance(node, ast.ImportFrom)}
    used = {module.split(".")[1] for module in modules if module.startswith("jaxvbnet.")}
    assert modules
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_no_modules_import_each_other():
    """Imports inside functions count too, but not those that serve only annotations."""
    root, imports = Path(jaxvbnet.__file__).parents[1], {}
    for file in root.glob("jaxvbnet/**/[!_]*.py"):
        body = ast.parse(file.read_text("utf-8")).body
        run = [part for part in body if not (isinstance(part, ast.If) and ast.unparse(part.test) == "TYPE_CHECKING")]
        found = [node for part in run for node in ast.walk(part) if isinstance(node, ast.ImportFrom)]
        names = {node.module for node in found} | {f"{node.module}.{own.name}" for node in found for own in node.names}
        imports[".".join(file.relative_to(root).with_suffix("").parts)] = names
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("jaxvbnet._api.network") < order.index("jaxvbnet._api.infer")
