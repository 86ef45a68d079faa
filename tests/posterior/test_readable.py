"""Tables that can be read: time in words, missing values where nothing was fitted, and a reason for an empty one."""

import io
import json
from dataclasses import replace
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest
from drawn_networks import network_with

from jaxvbnet import Network, load
from jaxvbnet._cli.main import main
from jaxvbnet._cli.shared.results import print_links

STORED = Path(__file__).parents[1] / "stored"
RELEASED = ["source", "target", "probability", "log_odds", "coefficient", "lag"]
SOME = network_with([(0, 1), (1, 2)], list("abc"), unsure={(2, 0): 0.7})
NONE = network_with([], list("abc"), unsure={(2, 0): 0.7, (0, 1): 0.9, (1, 2): 0.2})


@pytest.fixture
def show(tmp_path, capsys):
    def show(network, *options):
        network.save(tmp_path / "result.npz")
        assert main(["show", str(tmp_path / "result.npz"), *options]) == 0
        return capsys.readouterr()

    return show


def test_dated_results_give_their_lags_in_words_in_a_last_column(show, capsys):
    out, err = show(SOME)
    table = pd.read_csv(io.StringIO(out))
    assert list(table) == [*RELEASED, "lag_text"]
    assert (table.lag.tolist(), table.lag_text.tolist()) == ([1, 2], ["1 quarter", "2 quarters"])
    assert "at a step of 1 quarter" in err
    print_links(SOME.links().assign(stability=1))
    assert capsys.readouterr().out.startswith(",".join([*RELEASED, "stability", "lag_text"]))
    assert list(load(STORED / "network-2.npz").links()) == RELEASED


def test_causes_and_cycles_are_in_words_too():
    own = load(STORED / "network-2.npz")._posterior  # with a step of 0.5, and a period of 12.3
    network = Network(replace(own, operating_point=replace(own.operating_point, dated=True)))
    causes = network.hidden_causes()
    assert causes.delay_text.tolist() == [{0: "0 ms", 0.5: "500 ms", 1: "1 s"}[delay] for delay in causes.delay]
    assert network.cycles().period_text.str.fullmatch(r"12\.\d+ s").all()


def test_a_link_outside_the_fit_has_no_coefficient_or_lag(show):
    lenient = SOME.with_threshold(0.5)
    assert lenient.links()[["coefficient", "lag", "lag_text"]].isna().to_numpy().tolist() == [[0] * 3] * 2 + [[1] * 3]
    assert SOME.links().lag.dtype == int
    assert [line.split(",")[4:] for line in show(lenient).out.splitlines()[2:]] == [
        ["0.4", "2", "2 quarters"],
        [""] * 3,
    ]
    assert json.loads(show(lenient, "--what", "json").out)["links"][2]["lag"] is None
    assert repr(lenient).endswith("c -> a  probability 0.700")
    assert "NA" not in lenient._repr_html_()
    graph = networkx.parse_graphml(lenient.to_graphml())
    assert ("lag" in graph.edges["c", "a"], graph.edges["b", "c"]["lag"]) == (False, 2)
    causes = load(STORED / "network-2.npz").hidden_causes(all_pairs=True)
    assert causes.lag.isna().tolist() == causes.coefficient.isna().tolist() == [False, True, False, False, True]


def test_when_nothing_passes_the_nearest_misses_are_named(show):
    misses = "Nearest misses: a -> b (0.9), c -> a (0.7), b -> c (0.2)"
    assert all(misses in text for text in (NONE.summary(), repr(NONE), show(NONE).err, show(NONE, "--quiet").err))
    assert "Nearest" not in SOME.summary()
    assert show(SOME, "--quiet").err == ""


def test_one_input_and_one_output_show_their_link(show):
    out, _ = show(network_with([(1, 0)], ["co2", "gas"], inputs=1))
    assert out.splitlines()[1].startswith("gas,co2,1,")
    assert "Nearest misses: gas -> co2" in show(network_with([], ["co2", "gas"], inputs=1)).err


def test_links_from_inputs_that_the_table_leaves_out_are_named(show):
    out, err = show(network_with([(2, 0)], ["a", "b", "gas"], inputs=1))
    assert len(out.splitlines()) == 1
    assert all(words in err for words in ("--input-links", "From inputs: gas -> a"))


@pytest.mark.parametrize(
    "what", ["dynamics", "cycles", "undirected-links", "hidden-causes", "hidden-courses", "added-noise"]
)
def test_every_empty_table_is_explained(show, what):
    out, err = show(NONE, "--what", what, "--quiet")
    assert (len(out.splitlines()), err.startswith("jaxvbnet: the table is empty, since")) == (1, True)


def test_the_summary_says_nonlinear_only_if_a_link_is_curved():
    curved = load(STORED / "network-1.npz")
    fits = [
        replace(fit, responses=np.where(fit.terms[:, None, None], 0, fit.responses)) for fit in curved._posterior.fits
    ]
    assert "nonlinear links" in curved.summary()
    assert "nonlinear" not in Network(replace(curved._posterior, fits=tuple(fits))).summary()
