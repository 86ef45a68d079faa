"""The report's held-out fitness, and its search in a browser."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import opened
from drawn_networks import network_with
from oracles import chain

from jaxvbnet import InputError, Network, infer, plots
from jaxvbnet._plots.report.held_out import fitness, trials

DATES = pd.date_range("2024-01-01", periods=400, freq="h")
Y, U = (pd.DataFrame(own, DATES, names) for own, names in zip(chain(0, 400), [list("abcd"), ["pump"]], strict=True))
HOSTILE = [
    "</script><script>document.title = 'run'</script>",
    "<img src=x onerror=\"document.title = 'run'\">",
    "<!--<script>",
    "__proto__",
    "a&amp;b \\ ${x} (.*",
]


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr("jaxvbnet._plots.report.page.image", lambda *_: "")


@pytest.mark.slow
def test_the_refit_has_the_results_settings_and_never_sees_the_last_part():
    allowed, required = ~np.eye(4, k=-1, dtype=bool) | (np.arange(4) == 1), np.eye(4, k=3, dtype=bool)
    options = {"lags": 5, "noise": "gaussian", "allowed": allowed, "required": required}
    expected = infer(Y[:300], U[:300], **options).fitness(Y[295:], U[295:])
    network = infer(Y, U, **options)
    np.testing.assert_allclose(fitness(trials(network, Y.iloc[::-1, ::-1], U[::-1], False, {})), expected)
    assert np.abs(network.fitness(Y[295:], U[295:]) - expected).max() > 0.1


@pytest.mark.usefixtures("without_pictures")
def test_new_data_are_predicted_by_the_network_itself(tmp_path):
    network = network_with([(0, 1), (4, 0)], [*"abcd", "pump"], inputs=1, step=3600)
    y, u = [Y[:250], Y[250:]], [U[:250], U[250:]]
    plots.report(network, tmp_path / "report.html", y, u, held_out=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    shown = dict(re.findall(r"<td>(\w)</td>\s*<td>([-.\d]+)</td>\s*</tr>", page))
    assert "given as new" in page
    np.testing.assert_allclose([float(shown[node]) for node in "abcd"], network.fitness(y, u), atol=0.051)
    with pytest.raises(InputError, match="held_out is given without y"):
        plots.report(network, tmp_path / "report.html", held_out=True)


def test_fitted_data_that_are_given_as_new_are_not_scored():
    network = infer(Y[:300], U[:300], lags=5, noise="gaussian")
    np.testing.assert_allclose(fitness(trials(network, Y, U, True, {})), network.fitness(Y[295:], U[295:]))
    with pytest.raises(InputError, match="given as new are those that the network was inferred from"):
        trials(network, Y[:300], U[:300], True, {})


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize(("settings", "reason"), [({"lags": [400]}, "400 lags need"), ({"kernel": ["Own"]}, "Own")])
def test_the_page_says_why_there_is_no_refit(settings, reason, tmp_path):
    own = network_with([], list("abcd"), step=3600)._posterior
    plots.report(Network(replace(own, settings=own.settings | settings)), tmp_path / "report.html", Y)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.search(f"no held-out fitness: .*{reason}", page)
    assert "Nearest misses" in page


def test_the_report_warns_of_missing_glyphs(tmp_path):
    with pytest.warns(UserWarning, match="Glyph .* missing") as warned:
        plots.report(network_with([], ["\U00013000", "b"]), tmp_path / "report.html")
    assert len(warned) == 1


def test_a_reader_finds_a_node_and_walks_to_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxvbnet._plots.report.page._pictures", lambda *_: [])
    monkeypatch.setattr("jaxvbnet._plots.report.page._responses", lambda *_: [])
    monkeypatch.setattr("jaxvbnet._plots.report.markup._MOST_ROWS", 5)
    names = [*HOSTILE, *(f"Gene {number}" for number in range(5, 110))]
    links = [(0, 55), (1, 55), (55, 2), (55, 3), (2, 4), *((node, node + 1) for node in range(100, 109))]
    plots.report(network_with(links, names), tmp_path / "report.html")
    with opened(tmp_path / "report.html") as page:

        def shown():
            parts = ".sources button", "strong", ".targets button"
            return [sorted(page.locator(f"#neighbourhood {part}").all_text_contents()) for part in parts]

        page.fill("#search", "gene 5")
        assert (page.inner_text("#count"), shown()[1]) == ("11 of 110 names match.", ["Gene 5"])
        page.locator("#matches button", has_text="Gene 55").click()
        assert shown() == [sorted(HOSTILE[:2]), ["Gene 55"], sorted(HOSTILE[2:4])]
        assert "gain -0.4, 1 quarter, p = 1.00" in page.inner_text(".targets")
        page.locator(".targets button", has_text="<!--").click()
        assert shown() == [["Gene 55"], [HOSTILE[2]], [HOSTILE[4]]]
        page.fill("#search", "Gene 109")  # beyond the rows of the table
        assert shown() == [["Gene 108"], ["Gene 109"], []]
        for name in HOSTILE:
            page.fill("#search", name)
            assert shown()[1] == [name]
        page.fill("#search", "absent")
        assert (shown(), page.locator("img").count(), page.locator("script").count()) == ([[], [], []], 0, 2)
