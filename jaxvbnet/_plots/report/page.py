"""What the report says. It needs no other file and no network."""

import os
from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._atomic import check_writable, replacing
from jaxvbnet._data.frames import Data
from jaxvbnet._diagnostics.messages import residual_warnings
from jaxvbnet._errors import InputError, check_switch
from jaxvbnet._plots import curves
from jaxvbnet._plots.graph.picture import MOST_NODES, Picture
from jaxvbnet._plots.graph.positions import Positions
from jaxvbnet._plots.matrix import probabilities
from jaxvbnet._plots.report.held_out import FITTED_SHARE, fitness, trials
from jaxvbnet._plots.report.markup import WIDTH, axes, figure, image, page, table, warn_of_glyphs
from jaxvbnet._plots.report.search import POLICY, search_section
from jaxvbnet._plots.style import label
from jaxvbnet._results.display import probability_text, why_no_links
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.joint.pairs import shown_undirected
from jaxvbnet._results.prediction.alignment import aligned

_MOST_LINKS, _MOST_PREDICTIONS = 6, 4
_AT_A_GLANCE = 12  # nodes and inputs; more get a search


def report(
    network: Network,
    path: str | os.PathLike[str],
    y: Data | None = None,
    u: Data | None = None,
    *,
    held_out: bool = False,
    positions: Positions | None = None,
) -> None:
    """Write an HTML page with the links, pictures and diagnostics, and for a large network a search for nodes.

    Args:
        network: A result.
        path: The file to write.
        y: Data on which to score predictions. The network is inferred again, with its own settings, from the first
            three quarters of each experiment, and predicts the rest. That takes about as long as `infer` did.
        u: The inputs over `y`.
        held_out: Whether `y` is new to the network. Then the network itself predicts it, less any start that it
            recognises as the data it was inferred from.
        positions: For the graph, as in `graph`.
    """
    write_report(network, path, y, u, held_out, positions, {})


def write_report(
    network: Network,
    path: str | os.PathLike[str],
    y: Data | None,
    u: Data | None,
    held_out: bool,
    positions: Positions | None,
    resources: dict[str, Any],
) -> None:
    """`resources` are options for inferring again, such as `processes`."""
    check_writable(path)
    check_switch("held_out", held_out)
    if y is None and (held_out or u is not None):
        raise InputError(f"{'held_out' if held_out else 'u'} is given without y")
    if y is not None:
        aligned(posterior_of(network), y, u)  # for its checks, before the work
    warn_of_glyphs(map(label, posterior_of(network).channels))
    links, large = network.dynamics(), len(posterior_of(network).channels) > _AT_A_GLANCE
    sections = [
        *_summary(network),
        *_links(network, links),
        *([search_section(posterior_of(network), links)] if large else []),
        *_pictures(network, positions),
        *_absorbed(network),
        *_responses(network, links),
        *([] if y is None else _predictions(network, y, u, held_out, resources)),
        *_checks(network),
    ]
    with replacing(path) as file:
        file.write(page("\n".join(sections), POLICY if large else None).encode(errors="replace"))


def _summary(network: Network) -> Iterator[str]:
    posterior = posterior_of(network)
    yield f"<p>{'<br>'.join(map(escape, network.summary().splitlines()))}</p>"
    for warning in residual_warnings(
        posterior.diagnostics, posterior.channels, posterior.by_pairs, posterior.fitted_jointly
    ):
        yield f'<p class="warning">Warning: {escape(warning)}.</p>'


def _links(network: Network, links: pd.DataFrame) -> Iterator[str]:
    posterior = posterior_of(network)
    clock = Clock.of(posterior)
    yield "<h2>Links</h2>"
    if len(links):
        yield f"<p>Those with a probability above {probability_text(network.threshold)}."
        yield "A gain is in the target's units for one of the source's, with a 90% interval."
        yield f"Samples are {clock.words(clock.step)} apart.</p>" if clock.dated or clock.step != 1 else "</p>"
        yield table(_in_words(links, "delay", clock))
    else:
        yield from (f"<p>{escape(line)}.</p>" for line in why_no_links(posterior))
    if undirected := shown_undirected(posterior):
        yield "<p>These pairs are linked, but the data cannot tell in which direction.</p>"
        yield table(pd.DataFrame(undirected))


def _pictures(network: Network, positions: Positions | None) -> Iterator[str]:
    posterior = posterior_of(network)
    yield "<h2>The network</h2>"
    if len(posterior.channels + posterior.causes) <= MOST_NODES:
        picture = Picture(posterior, None, 0.5, positions)
        yield image(picture.draw(axes(*picture.arrange())).figure, "The network")
    side = min(max(1.3 * len(posterior.channels) ** 0.5, 4.8), WIDTH)
    yield image(probabilities(network, ax=axes(side, side)).figure, "The probability of every pair")


def _absorbed(network: Network) -> Iterator[str]:
    clock = Clock.of(posterior_of(network))
    if (joint := posterior_of(network).joint) is not None and joint.system.causes:
        yield "<h2>Hidden causes</h2><p>A cause's sign and place in time are conventions: compare its nodes.</p>"
        causes = _in_words(network.hidden_causes(), "delay", clock)
        yield table(causes) if len(causes) else "<p>No node is reached with a probability above the threshold.</p>"
        if joint.courses:
            ax = curves.hidden_courses(network, ax=axes(WIDTH, 2.4))
            yield image(ax.figure, "The hidden causes' courses in the first experiment")
    if len(added := network.added_noise()):
        yield "<h2>Noise added to the measurements</h2><p>In each node's units squared, with a 90% interval."
        yield "For a wandering level, the variance is that of one sample's step.</p>"
        yield table(added)
    if len(cycles := network.cycles()):
        yield "<h2>Cycles</h2><p>Taken out before the links were inferred.</p>"
        yield table(_in_words(cycles, "period", clock))


def _responses(network: Network, links: pd.DataFrame) -> Iterator[str]:
    if shown := links.dropna().head(_MOST_LINKS).to_dict("records"):
        yield "<h2>Responses</h2><p>Of the most probable links, with the other nodes held still.</p>"
    for link in shown:
        ends, drawn = (link["source"], link["target"]), figure(WIDTH, 3.2)
        panels = drawn.subplot_mosaic("ism;isp")
        curves.response(network, *ends, ax=panels["i"])
        curves.response(network, *ends, "step", ax=panels["s"])
        curves.bode(network, *ends, ax=[panels["m"], panels["p"]])
        drawn.suptitle(panels["i"].get_title())  # once, since long names would run into each other
        for name in "ism":
            panels[name].set_title("")
        for name in "sm":
            panels[name].get_legend().remove()
        yield image(drawn, "The responses of {} to {}".format(*ends[::-1]))


def _predictions(network: Network, y: Data, u: Data | None, is_new: bool, resources: dict[str, Any]) -> Iterator[str]:
    yield "<h2>Prediction of held-out data</h2>"
    try:
        scored = trials(network, y, u, is_new, resources)
        scores = pd.Series(fitness(scored)).sort_values(ascending=False, kind="stable")
    except (InputError, FloatingPointError) as error:
        advice = "" if is_new else " Give new data, with held_out=True or --held-out."
        yield f"<p>There is no held-out fitness: {escape(str(error))}.{advice}</p>"
        return
    if is_new:
        yield "<p>These data were given as new, and the network above predicts them."
        if seen := sum(trial.first for trial in scored):
            yield f"It was inferred from {seen} of their samples, which are not scored."
    else:
        whose = "each experiment" if len(scored) > 1 else "the data"
        yield f"<p>The network was inferred again, with the same settings, from the first {FITTED_SHARE:.0%} of"
        yield f"{whose}. That refit predicts the rest, which it has not seen."
    yield "Each sample is predicted from those before it. A fitness of 100 is perfect, and 0 no better than the mean."
    yield f"The pictures show the nodes that are predicted best{', in the longest experiment' * (len(scored) > 1)}.</p>"
    yield table(
        pd.DataFrame(
            {"node": [network.nodes[node] for node in scores.index], "held-out fitness": scores.round(1).array}
        )
    )
    longest = max(scored, key=lambda trial: len(trial.part.values) - trial.first)
    for node in scores.dropna().index[:_MOST_PREDICTIONS]:
        ax = axes(WIDTH, 2.4)
        curves.draw_prediction(ax, network, node, longest.part, longest.predicted[:, node], scores[node], longest.first)
        yield image(ax.figure, f"The prediction of {network.nodes[node]}")


def _checks(network: Network) -> Iterator[str]:
    yield "<h2>Diagnostics</h2>"
    yield table(network.diagnostics().assign(noise_sd=network.noise_sd, converged=network.fits().converged))
    options = {name: value for name, value in network.settings.items() if not isinstance(value, dict | None)}
    settings = ", ".join(f"{name}={value!r}" for name, value in options.items())
    yield f"<h2>Settings</h2><p>{escape(settings)}</p>"


def _in_words(rows: pd.DataFrame, column: str, clock: Clock) -> pd.DataFrame:
    """With words in place of the column's durations."""
    words = rows.get(f"{column}_text", rows[column].map(clock.words))
    return rows.assign(**{column: words}).drop(columns=f"{column}_text", errors="ignore")
