"""Pictures, the report, and the commands on a saved result."""

import io
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Annotation
from oracles import CHAIN_LINKS, chain
from playwright.sync_api import sync_playwright

from jaxvbnet import InputError, infer, load, plots
from jaxvbnet._cli.main import main
from jaxvbnet._plots.layout import positions
from jaxvbnet._plots.style import NEGATIVE, POSITIVE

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
    monkeypatch.setattr("jaxvbnet._cli.infer.keep_compilations", lambda: None)
    network.save("result.npz")
    Y.join(U).to_csv("data.csv")

    def run(command):
        code = main(command.split())
        return code, *capsys.readouterr()

    yield run
    pyplot.close("all")


def test_the_graph_shows_signs_and_the_truth(network, ax):
    truth = CHAIN_LINKS.copy()
    truth[1, 0], truth[0, 3] = False, True
    assert plots.graph(network, truth, ax=ax) is ax
    places = positions(5, [])

    def node(place):
        return int(np.abs(places - place).sum(axis=1).argmin())

    arrows = [(node(a.xyann), node(a.xy), a.arrowprops["color"]) for a in ax.texts if isinstance(a, Annotation)]
    assert arrows[1:] == [(3, 0, "black"), (4, 0, POSITIVE), (0, 1, POSITIVE), (1, 2, NEGATIVE)]
    assert arrows[0][:2] == (0, 1)
    assert [text.get_text() for text in ax.get_legend().texts] == ["positive", "negative", "false", "missed"]
    with pytest.raises(InputError, match="truth must hold booleans of shape"):
        plots.graph(network, truth[1:], ax=ax)


def test_a_hundred_nodes_keep_their_distance():
    places = positions(100, [(node, node // 9) for node in range(100)])
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(100)
    assert distances.min() > 0.12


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


def test_a_result_shows_its_links_in_terminals_and_notebooks(network):
    assert "-> =c" in repr(network)
    assert "at lag 2" in repr(network)
    assert "&lt;script&gt;" in network._repr_html_()
    assert "<script" not in network._repr_html_()


def test_the_report_opens_in_a_browser_and_needs_nothing_else(run, tmp_path):
    code, out, _ = run("infer data.csv --inputs pump --lags 5 --report out.html --save new.npz")
    assert (code, len(out.splitlines()), load("new.npz").dt) == (0, 3, 3600)
    if not (browser := next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)):
        pytest.skip("no Chromium on the PATH")
    requests, address = [], (tmp_path / "out.html").as_uri()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.title() == "jaxvbnet report"
        assert page.locator("script").count() == 0
        assert set(NAMES) <= set(page.locator("td").all_inner_texts())
        assert "White residuals: yes" in page.inner_text("body")
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 9
    assert min(widths) > 500
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_show(run, network):
    code, out, said = run("show result.npz --what dynamics")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).gain, network.dynamics().gain, rtol=1e-5)
    assert (code, "'=c" in out, "Found 2 links" in said) == (0, True, True)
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


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("show data.csv", "not a saved network"),
        ("infer data.csv --save data.csv", "named twice"),
        ("infer data.csv --report absent/out.html", "folder does not exist"),
        ("plot result.npz picture.bmp", "suffix must be"),
        ("plot result.npz picture.png --kind step --target d", "needs --source"),
        ("predict result.npz data.csv --ignore d", "lacks 'd'"),
    ],
)
def test_bad_commands_exit_with_2(run, command, message):
    code, out, said = run(command)
    assert (code, out) == (2, "")
    assert message in said
