"""The picture of the graph, measured as it is rendered."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from drawn_networks import long_names, network_with, random_links
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jaxvbnet import InputError, plots
from jaxvbnet._plots.graph.layout import flowing
from jaxvbnet._plots.style import NEGATIVE, POSITIVE

SIXTY = long_names(60)
SHAPES = {
    "tree": random_links(60, 70),
    "loops": random_links(60, 60, loops=True),
    "chain": [(node, node + 1) for node in range(59)],
    "star": [(0, node) for node in range(1, 60)],
    "dense": random_links(60, 310),
    "empty": [],
}
SMALL = network_with([(0, 1), (1, 2), (4, 0), (3, 2)], [*"abcd", "pump"], inputs=1, unsure={(0, 3): 0.7})
PLACES = {"a": (10, 50), "b": (12, 51), "c": (14, 50), "d": (12, 48)}


@pytest.fixture(autouse=True)
def closed():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def boxes(ax, names):
    FigureCanvasAgg(ax.figure).draw()
    found = {text.get_text(): text.get_bbox_patch().get_window_extent() for text in ax.texts}
    return [found[name] for name in names]


def assert_apart(ax, names):
    drawn, frame = boxes(ax, names), ax.figure.bbox
    assert not any(one.overlaps(other) for one, other in combinations(drawn, 2))
    assert all(frame.contains(*box.p0) and frame.contains(*box.p1) for box in drawn)
    return drawn


def arrows(ax, names):
    """Each one's source, target and colour, from the boxes that are nearest to its ends."""
    drawn = np.array([box.get_points() for box in boxes(ax, names)])

    def nearest(point):
        return names[np.linalg.norm(np.clip(point, drawn[:, 0], drawn[:, 1]) - point, axis=1).argmin()]

    ends = [ax.transData.transform(patch._path_original.vertices[[0, -1]]) for patch in ax.patches]
    return {(*map(nearest, own), to_hex(patch.get_edgecolor())) for own, patch in zip(ends, ax.patches, strict=True)}


@pytest.mark.parametrize("shape", SHAPES)
def test_sixty_long_names_are_legible_and_do_not_overlap(shape):
    ax = plots.graph(network_with(SHAPES[shape], SIXTY))
    centres = np.array([box.get_points().mean(axis=0) for box in assert_apart(ax, SIXTY)])
    assert ax.texts[-1].get_fontsize() > 6
    if shape in ("tree", "chain", "star", "dense"):
        steps = np.array([centres[target] - centres[source] for source, target in SHAPES[shape]])
        assert np.all(steps[:, 0] > 0) or np.all(steps[:, 1] < 0)


def test_names_stay_apart_when_the_axes_shrink():
    ax = plots.graph(network_with(SHAPES["tree"], SIXTY), ax=Figure((12, 12), layout="constrained").subplots())
    ax.figure.set_size_inches(5, 4)
    assert_apart(ax, SIXTY)


def test_the_graph_shows_signs_delays_and_the_truth():
    truth = SMALL.adjacency
    truth[1, 0], truth[0, 2] = False, True
    ax, names = plots.graph(SMALL, truth), [*"abcd", "pump"]
    assert arrows(ax, names) == {
        *[("a", "b", POSITIVE), ("b", "c", POSITIVE), ("pump", "a", POSITIVE), ("d", "c", NEGATIVE)],
        *[("a", "b", "#ffd21f"), ("c", "a", "#000000"), ("a", "d", "#bbbbbb")],
    }
    labels = ["1 quarter", "2 quarters", "3 quarters", "0.70"]
    assert {text.get_text() for text in ax.texts} == {*names, *labels}
    assert_apart(ax, names + labels)
    keys = [text.get_text() for text in ax.get_legend().texts]
    assert keys == ["positive", "negative", "sign unknown", "not reported", "false", "missed"]
    with pytest.raises(InputError, match="truth must hold booleans of shape"):
        plots.graph(SMALL, truth[1:])


def test_among_many_links_the_usual_delay_is_said_once():
    ax = plots.graph(network_with(random_links(20, 31), long_names(20)))
    assert ax.get_legend().get_title().get_text() == "delays are 1 quarter unless marked"
    assert sum("quarter" in text.get_text() for text in ax.texts) == 20


def test_a_large_graph_names_its_hubs():
    links = [(7, node) for node in range(8, 30)] + [(node, node + 1) for node in range(100, 130)]
    texts = {text.get_text() for text in plots.graph(network_with(links, long_names(210))).texts}
    assert len(texts & set(long_names(210))) == 10
    assert SIXTY[7] in texts


def test_hundreds_of_links_run_downwards_unless_they_close_a_loop():
    sizes, links = np.where(np.arange(300)[:, None] % 30, 9.0, [110, 23]), random_links(300, 400)
    back = [(target, source) for source, target in links[:5]]
    layout = flowing(sizes, links + back, np.zeros(2), np.array([500.0, 580]))
    sources, targets = np.transpose(links)
    assert np.all(layout.centres[sources, 1] > layout.centres[targets, 1])
    apart = np.abs(layout.centres[:, None] - layout.centres) >= (sizes[:, None] + sizes) / 2
    assert np.count_nonzero(~apart.any(axis=2)) == len(sizes)
    assert 0.6 < layout.extent[0] / layout.extent[1] < 1.2


@pytest.mark.parametrize("as_frame", [False, True])
def test_positions_are_the_coordinates_of_a_map(as_frame):
    ax = Figure().subplots()
    ax.imshow(np.eye(3), extent=(8, 16, 46, 53))
    frame = pd.DataFrame(PLACES | {"elsewhere": (0, 0)}, ["Lon", "Lat"]).T[["Lat", "Lon"]]
    plots.graph(SMALL, positions=frame if as_frame else PLACES, ax=ax)
    found = {text.get_text(): text.get_position() for text in ax.texts}
    np.testing.assert_allclose([found[name] for name in PLACES], list(PLACES.values()), atol=0.01)
    assert np.linalg.norm(np.subtract(found["pump"], PLACES["a"])) < 2
    assert (ax.get_xlim(), ax.get_ylim(), ax.axison) == ((8, 16), (46, 53), True)


def test_boxes_on_one_spot_move_apart_and_point_to_it():
    places = np.random.default_rng(0).standard_normal((60, 2))
    places[:3] = 0.5
    ax = plots.graph(network_with(random_links(60, 12), SIXTY), positions=dict(zip(SIXTY, places, strict=True)))
    assert_apart(ax, SIXTY)
    assert sum(line.get_xydata()[0].tolist() == [0.5, 0.5] for line in ax.lines) >= 2


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ({"a": (0, 0)}, "lack 'b', 'c', 'd'"),
        (PLACES | {"b": (1, np.nan)}, "position of 'b' must be two finite numbers"),
        (PLACES | {"b": "north"}, "position of 'b'"),
        (dict.fromkeys("abcd", (1, 1)), "all the same"),
        (np.zeros((4, 2)), "must be a dict"),
        (pd.DataFrame(np.eye(3)), "two columns"),
        (pd.DataFrame(np.eye(2), ["a", "a"]), "'a' more than once"),
    ],
)
def test_bad_positions_are_refused(positions, message):
    with pytest.raises(InputError, match=message):
        plots.graph(SMALL, positions=positions)
