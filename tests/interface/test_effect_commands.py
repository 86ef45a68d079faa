"""The commands and pictures of effects and forecasts, on saved results."""

import importlib
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joint_systems import sampled
from matplotlib.figure import Figure
from oracles import chain

import jaxvbnet
from jaxvbnet import InputError, plots
from jaxvbnet._cli.arguments import parser
from jaxvbnet._cli.main import main

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def known(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "posterior")
    return importlib.import_module("test_joint_results")


@pytest.fixture
def case(known):
    return known.network_of(), *known.recorded(sampled(known.SYSTEM, 60, seed=0)[0])


@pytest.fixture
def run(case, capsys, tmp_path, monkeypatch):
    network, y, u = case
    monkeypatch.chdir(tmp_path)
    network.save("result.npz")
    y.join(u).to_csv("data.csv", index=False)
    y[:56].join(u, how="right").to_csv("ahead.csv", index=False)

    def run(line, status=0):
        command, *rest = line.split()
        assert main([command, "result.npz", *rest]) == status
        out, err = capsys.readouterr()
        return err if status else pd.read_csv(io.StringIO(out))

    return run


def test_each_command_prints_the_table_of_the_library(run, case, tmp_path):
    network, y, u = case
    changed = network.what_if(y[:56], u[:56], future_u=u[56:], hold={"b": [1, np.nan, 2]}, cut=[("hidden0", "d")])
    shares = network.variance_shares(4).to_numpy()
    for line, column, expected in [
        ("response --source pump --target c --plot a.png", "upper", network.total_response("pump", "c").upper),
        ("shares --steps 4", "estimate", shares[shares > 0]),
        ("spectrum --source a --target b", "lower", network.directed_spectrum("a", "b").lower),
        ("spectrum --band 0.1 0.2 --measure DTF", "lower", network.band_connectivity(0.1, 0.2, measure="dtf").lower),
        ("low-order --source b --target c", "upper", network.low_order_model("b", "c").parameters.upper),
        ("why data.csv --target c --start 50", "share", network.root_causes("c", y, u, start=50).share),
        ("why data.csv --target c --by-time", "lower", network.contributions("c", y, u)["lower"]),
        ("what-if ahead.csv --steps 4 --hold b=1,,2 --cut hidden0:d", "change", changed["change"]),
        ("backtest data.csv --start 55", "rmse", network.backtest(y, u, start=55).rmse),
    ]:
        np.testing.assert_allclose(run(line)[column], np.ravel(expected), rtol=1e-4, atol=1e-9, err_msg=line)
    run("predict ahead.csv --steps 4 --target c --plot b.svg")
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    assert "<svg" in (tmp_path / "b.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict ahead.csv --steps 9", "end in 9 rows"),
        ("predict data.csv --plot a.png", "--plot needs --target"),
        ("response --source a --target b --plot a.gif", "suffix"),
        ("response --source x --target b", "no node or input 'x'"),
        ("spectrum --source a", "give --source and --target"),
        ("why data.csv --target c --start noon", "must be a label"),
        ("what-if ahead.csv --steps 4", "give --hold"),
        ("what-if ahead.csv --steps 4 --hold b", "NAME=VALUE"),
        ("what-if ahead.csv --steps 4 --hold b=1 --hold b=2", "names a node twice"),
        ("what-if ahead.csv --steps 4 --cut a:x", "is not a link"),
    ],
)
def test_bad_commands_are_named(run, line, message):
    assert message in run(line, status=2)


def test_the_log_flag_takes_names_or_none():
    logs = [parser().parse_args(["infer", "file", *words]).log for words in ([], ["--log"], ["--log", "a,b"])]
    assert logs == [None, True, ["a", "b"]]


def test_a_released_result_answers_too():
    network = jaxvbnet.load(STORED / "network-1.npz")
    source, target = network.links().loc[0, ["source", "target"]]
    total, direct = (own(source, target, samples=2) for own in (network.total_response, network.impulse_response))
    np.testing.assert_allclose(total, direct, rtol=0.1, atol=0.01)
    np.testing.assert_allclose(network.variance_shares(5).sum(axis=1), 1)
    u = np.random.default_rng(0).standard_normal((80, len(network.inputs)))
    y = network.simulate(u, noise=True, experiment=0)
    assert network.root_causes(target, y, u, experiment=0).share.sum() == pytest.approx(1)
    assert network.backtest(y, u, origins=3, experiment=0).forecasts.eq(3).all()


def test_pictures_draw_the_tables(case):
    network, y, u = case
    past = {"y": y[:56], "u": u[:56], "future_u": u[56:]}
    ahead, changed = network.forecast(**past)["estimate"].c, network.what_if(**past, hold={"b": 0})["estimate"].c
    for draw, expected in [
        (lambda ax: plots.total_response(network, "a", "c", ax=ax), network.total_response("a", "c").estimate),
        (lambda ax: plots.directed_spectrum(network, "a", "b", ax=ax), network.directed_spectrum("a", "b").estimate),
        (lambda ax: plots.low_order_model(network, "b", "c", ax=ax), network.step_response("b", "c").estimate),
        (lambda ax: plots.forecast(network, "c", **past, ax=ax), [y.c[55], *ahead]),
        (lambda ax: plots.what_if(network, "c", **past, hold={"b": 0}, ax=ax), [y.c[55], *changed]),
    ]:
        np.testing.assert_allclose(draw(Figure().subplots()).lines[-1].get_ydata(), expected, atol=1e-9)
    image = plots.variance_shares(network, 3, ax=Figure().subplots()).images[0]
    np.testing.assert_allclose(image.get_array(), 100 * network.variance_shares(3))
    stacked = plots.contributions(network, "c", y, u, start=50, ax=Figure().subplots())
    np.testing.assert_allclose(stacked.lines[0].get_ydata(), y.c[50:], atol=1e-9)
    ranked = plots.root_causes(network, "c", y, u, start=50, ax=Figure().subplots())
    assert ranked.patches[0].get_width() == pytest.approx(100 * network.root_causes("c", y, u, start=50).share[0])


@pytest.mark.parametrize("picture", [plots.total_response, plots.directed_spectrum])
def test_a_picture_says_why_it_is_zero(case, picture):
    absent, present = (picture(case[0], source, "b", ax=Figure().subplots()).texts for source in "da")
    assert ([text.get_text()[:15] for text in absent], len(present)) == (["zero: no fitted"], 0)


def test_residual_pictures_show_the_errors_and_their_autocorrelation(case):
    acf, (network, y, u) = pytest.importorskip("statsmodels.tsa.stattools").acf, case
    errors = (y - network.predict(y, u, present_inputs=True)).c
    course, memory, _ = plots.residuals(network, "c", y, u, ax=Figure().subplots(3))
    np.testing.assert_allclose(course.lines[-1].get_ydata(), errors)
    np.testing.assert_allclose(np.array(memory.collections[0].get_segments())[:, 1, 1], acf(errors[8:], nlags=17)[1:])
    with pytest.raises(InputError, match="too few errors"):
        plots.residuals(network, "c", y[:10], u[:10])


def test_the_log_flag_reaches_the_model(tmp_path):
    file, result = tmp_path / "chain.csv", tmp_path / "chain.npz"
    pd.DataFrame(np.exp(np.hstack(chain(0))), columns=list("abcdu")).to_csv(file, index=False)
    assert main(["infer", str(file), "--inputs", "u", "--lags", "5", "--log", "a,b,c,d,u", "--save", str(result)]) == 0
    assert jaxvbnet.load(result).settings["log"] == list("abcdu")
