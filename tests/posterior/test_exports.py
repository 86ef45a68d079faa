"""Each export is used in the tool that it is for."""

import io
import sys

import control
import networkx
import numpy as np
import pandas as pd
import pydot
import pytest
from oracles import chain

from jaxvbnet import InputError, infer

NAMES = ['say "a"', "b: <&>\\", "c.1", "Ünï"]
LINKS = {("pump", NAMES[0]), (NAMES[0], NAMES[1]), (NAMES[1], NAMES[2])}
Y, U = chain(0, 600)


@pytest.fixture(scope="module")
def network():
    return infer(pd.DataFrame(Y, columns=NAMES), pd.DataFrame(U, columns=["pump"]), lags=5, dt=0.5)


def test_networkx_and_graphml(network):
    for graph in (network.to_networkx(), networkx.read_graphml(io.BytesIO(network.to_graphml().encode()))):
        assert set(graph.edges) == LINKS
        assert networkx.descendants(graph, "pump") == set(NAMES[:3])
        assert (graph.nodes["pump"]["kind"], graph.nodes["Ünï"]["kind"]) == ("input", "node")
        link = graph.edges[NAMES[1], NAMES[2]]
        assert (link["sign"], link["delay"], link["probability"]) == (-1, 1, 1)
        assert link["gain"] == pytest.approx(-0.6, abs=0.1)


def test_dot(network):
    (graph,) = pydot.graph_from_dot_data(network.to_dot())

    def name(text):
        return text[1:-1].replace('\\"', '"').replace("\\\\", "\\")

    heads = {(name(e.get_source()), name(e.get_destination())): e.get("arrowhead") for e in graph.get_edges()}
    assert set(heads) == LINKS
    assert (heads[NAMES[0], NAMES[1]], heads[NAMES[1], NAMES[2]]) == ("normal", "tee")


@pytest.mark.parametrize("form", ["dsf", "predictor"])
@pytest.mark.parametrize("link", [("pump", NAMES[0]), ("Ünï", "Ünï")])
def test_one_link_in_python_control(network, link, form):
    system, ours = network.to_control(*link, form=form), network.step_response(*link, form=form)
    np.testing.assert_allclose(control.step_response(system, ours.index.to_numpy()).outputs, ours.estimate, atol=1e-9)
    assert system(np.exp(0.5j)) == pytest.approx(network.frequency_response(*link, 1.0, form=form).response.item())


def test_the_whole_network_in_python_control(network):
    system = network.to_control()
    assert (system.dt, system.input_labels[:2], system.output_labels[2]) == (0.5, ["pump", f"noise {NAMES[0]}"], "c_1")
    outputs = control.forced_response(system[:, 0], inputs=U[:50].T).outputs
    np.testing.assert_allclose(outputs.T, network.simulate(U[:50]) - network.simulate(0 * U[:50]), atol=1e-9)
    q, p, h = network.dsf(1j)
    np.testing.assert_allclose(system(1j), np.linalg.solve(np.eye(4) - q, np.hstack([p, h])), atol=1e-9)

    predicted = control.forced_response(network.to_control(form="predictor"), inputs=np.hstack([Y, U]).T).outputs
    assert np.ptp((predicted.T - network.predict(Y, U))[5:], axis=0).max() < 1e-9


def test_a_missing_extra_says_how_to_install_it(network, monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match=r"needs control.*\[export\]"):
        network.to_control()


def test_half_a_link_is_refused(network):
    with pytest.raises(InputError, match="both a source and a target"):
        network.to_control("pump")
