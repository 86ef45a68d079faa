"""Pictures, the report, and the commands on a saved result."""

import io
from itertools import pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from browser import opened
from drawn_networks import network_with
from matplotlib import pyplot
from matplotlib.figure import Figure
from oracles import CHAIN_LINKS, chain

from jaxvbnet import infer, load, plots
from jaxvbnet._cli.main import main

NAMES = ["<script>document.title = 'run'</script>", '$\\x$ "&', "=c", "d"]
DATES = pd.date_range("2024-01-01", periods=300, freq="h", name="time")
Y, U = (pd.DataFrame(values, DATES, names) for values, names in zip(chain(0), [NAMES, ["pump"]], strict=True))

matplotlib.use("agg")


@pytest.fixture(scope="module")
def network():
    return infer(Y, U, lags=5)


@pytest.fixture
def ax():
    yield (axes := pyplot.subplots()[1])
    axes.figure.canvas.draw()
    pyplot.close("all")


@pytest.fixture
def run(network, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    network.save("result.npz")
    Y.join(U).to_csv("data.csv")

    def run(command):
        code = main(command.split())
        return code, *capsys.readouterr()

    yield run
    pyplot.close("all")


def test_the_matrix_holds_the_probabilities(network, ax):
    cells = plots.probabilities(network, CHAIN_LINKS, ax=ax).images[0].get_array().filled(0)
    np.testing.assert_array_equal(cells, np.hstack([network.probability, network.input_probability]))
    assert ax.collections[0].get_offsets().tolist() == [[0, 1], [1, 2]]


def test_curves_hold_the_results_numbers(network, ax):
    step = network.step_response("pump", NAMES[0])
    line = plots.response(network, "pump", NAMES[0], "step", ax=ax).lines[-1]
    np.testing.assert_array_equal(line.get_xydata().T, [np.arange(20), step.estimate])
    assert (ax.get_xlabel(), ax.collections[0].get_paths()[0].vertices[:, 1].max()) == ("time (h)", step.upper.max())
    above, below = plots.bode(network, "pump", NAMES[0])
    frequency = network.frequency_response("pump", NAMES[0])
    np.testing.assert_allclose(10 ** (above.lines[0].get_ydata() / 20), frequency.magnitude)
    np.testing.assert_array_equal(below.lines[0].get_ydata(), frequency.phase)
    bounds = network.backward_path(NAMES[0]).bound
    np.testing.assert_array_equal(plots.backward_path(network, NAMES[0]).lines[0].get_ydata(), bounds - bounds.max())
    lines = plots.prediction(network, "=c", Y.iloc[::-1, ::-1], U[::-1]).lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], [Y["=c"], network.predict(Y, U)["=c"]])


def test_responses_and_frequencies_are_in_human_units(ax):
    quarterly = network_with([(0, 1)], ["a", "b"])
    line = plots.response(quarterly, "a", "b", ax=ax).lines[-1]
    assert (ax.get_xlabel(), line.get_xdata()[line.get_ydata().argmax()]) == ("time (quarters)", pytest.approx(1))
    below = plots.bode(quarterly, "a", "b")[1]
    assert (below.get_xlabel(), below.lines[0].get_xdata()[-1]) == ("frequency (rad/quarter)", pytest.approx(np.pi))


@pytest.mark.parametrize(("frequency", "zone"), [("9s", None), ("h", "Asia/Tokyo"), ("D", None), ("QS", None)])
def test_date_ticks_do_not_collide_in_a_small_subplot(frequency, zone):
    dates = pd.date_range("1950-01-01", periods=300, freq=frequency, tz=zone)
    network = network_with([(0, 1)], ["a", "b"], step=(dates[-1] - dates[0]).total_seconds() / 299)
    ax = Figure((7, 2.5), layout="constrained").subplots(1, 3)[1]
    plots.prediction(network, "b", pd.DataFrame(Y.to_numpy()[:, :2], dates, ["a", "b"]), ax=ax)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.get_xticklabels()]
    assert len(boxes) >= 2
    assert all(left.x1 + 2 < right.x0 for left, right in pairwise(boxes))


def test_a_result_shows_its_links_in_terminals_and_notebooks(network):
    assert "-> =c" in repr(network)
    assert "at lag 2 (2 h)" in repr(network)
    assert "&lt;script&gt;" in network._repr_html_()
    assert "<script" not in network._repr_html_()


@pytest.mark.slow
def test_the_report_opens_in_a_browser_and_needs_nothing_else(run, tmp_path):
    code, out, _ = run("infer data.csv --inputs pump --lags 5 --report out.html --save new.npz")
    assert (code, len(out.splitlines()), load("new.npz").dt) == (0, 3, 3600)
    with opened(tmp_path / "out.html") as page:
        assert page.locator("script").count() == 0
        assert {*NAMES, "2 h"} <= set(page.locator("td").all_inner_texts())
        assert all(words in page.inner_text("body") for words in ("White residuals: yes", "from the first 75%"))
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 9
    assert min(widths) > 500


def test_show(run, network):
    code, out, said = run("show result.npz --what dynamics")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).gain, network.dynamics().gain, rtol=1e-5)
    assert (code, "'=c" in out, "Found 2 links" in said) == (0, True, True)
    assert sorted(pd.read_csv(io.StringIO(out)).delay_text) == ["1 h", "1 h", "2 h"]
    assert len(run("show result.npz --all-pairs")[1].splitlines()) == 13
    assert run("show result.npz --what dot")[1] == network.to_dot()


def test_predict_and_forecast(run, network):
    code, out, said = run("predict result.npz data.csv")
    table = pd.read_csv(io.StringIO(out), index_col=0, parse_dates=True)
    np.testing.assert_allclose(table, network.predict(Y, U), rtol=1e-9)
    assert (code, table.columns[2], list(table.index), "Fitness" in said) == (0, "'=c", list(DATES), True)

    assert "end in 2 rows" in run("predict result.npz data.csv --steps 3")[2]
    Y[:-3].join(U, how="outer").to_csv("data.csv")
    table = pd.read_csv(io.StringIO(run("predict result.npz data.csv --steps 3")[1]), parse_dates=["time"])
    expected = network.forecast(Y[:-3], U[:-3], future_u=U[-3:])
    np.testing.assert_allclose(table.upper, expected["upper"].to_numpy().ravel(), rtol=1e-9)
    assert list(table.time.unique()) == list(DATES[-3:])


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--kind probabilities",
        "--kind bode --source d --target d",
        "--kind path --target d",
        "--kind prediction --target d --data data.csv",
    ],
)
def test_plot(run, options):
    assert run(f"plot result.npz picture.png {options}")[0] == 0
    assert pyplot.imread("picture.png").std() > 0.05


def test_positions_and_held_out_data_come_from_files(run, tmp_path):
    places = pd.DataFrame({"lat": [48, 49, 47.5, 46], "lon": [9, 12.5, 13, 10]}, NAMES)
    places.to_csv("places.csv", sep=";", decimal=",")
    assert run("plot result.npz picture.png --positions places.csv")[0] == 0
    drawn = {text.get_text(): text.get_position() for text in pyplot.gca().texts}
    np.testing.assert_allclose([drawn["=c"], drawn["d"]], [(13, 47.5), (10, 46)], atol=0.01)
    assert run("show result.npz --report out.html --held-out data.csv --positions places.csv")[0] == 0
    assert "given as new" in (tmp_path / "out.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("show data.csv", "not a saved network"),
        ("infer data.csv --save data.csv", "named twice"),
        ("infer data.csv --report absent/out.html", "folder does not exist"),
        ("plot result.npz picture.bmp", "suffix must be"),
        ("plot result.npz picture.png --kind step --target d", "needs --source"),
        ("plot result.npz picture.png --positions data.csv", "line 1: a position is a name and two numbers"),
        ("plot result.npz picture.png --positions absent.csv", "absent.csv: No such file"),
        ("show result.npz --held-out data.csv", "add --report"),
        ("show result.npz --report data.csv --held-out data.csv", "named twice"),
        ("predict result.npz data.csv --ignore d", "lacks 'd'"),
    ],
)
def test_bad_commands_exit_with_2(run, command, message):
    code, out, said = run(command)
    assert (code, out) == (2, "")
    assert message in said
