"""One page that needs no other file, no script and no network."""

import base64
import io
import os
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._atomic import check_writable, replacing
from jaxvbnet._data.frames import Data, input_parts, split
from jaxvbnet._diagnostics.messages import residual_warnings
from jaxvbnet._errors import InputError, extra
from jaxvbnet._plots import curves
from jaxvbnet._plots.graph import MOST_NODES, graph
from jaxvbnet._plots.matrix import probabilities
from jaxvbnet._posterior.display import html_table
from jaxvbnet._posterior.joint.pairs import shown_undirected
from jaxvbnet._posterior.prediction.alignment import aligned

_MOST_ROWS, _MOST_LINKS, _MOST_PREDICTIONS = 500, 6, 4
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>jaxvbnet report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100%; vertical-align: top } .scroll { overflow: auto; max-height: 32rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .15rem .7rem; text-align: right }
th { position: sticky; top: 0; background: #e8e8e8 } tr:nth-child(even) { background: #f5f5f5 }
.warning { border-left: 4px solid #d55e00; padding: .3rem .8rem; background: #fdf1e8 }
</style>
<h1>Which node drives which, and how</h1>
"""


def report(network: Network, path: str | os.PathLike[str], y: Data | None = None, u: Data | None = None) -> None:
    """Write an HTML page with the links, pictures and diagnostics; with `y` and `u`, predictions too."""
    check_writable(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such names in the browser's fonts
        page = _HEAD + "\n".join(_sections(network, y, u)) + "\n</html>\n"
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def _sections(network: Network, y: Data | None, u: Data | None) -> Iterator[str]:
    channels, links = len(network.nodes + network.inputs), network.dynamics()
    yield f"<p>{'<br>'.join(map(escape, network.summary().splitlines()))}</p>"
    posterior = posterior_of(network)
    for warning in residual_warnings(posterior.diagnostics, posterior.channels, posterior.by_pairs):
        yield f'<p class="warning">Warning: {escape(warning)}.</p>'

    undirected = shown_undirected(posterior)
    unit = "seconds" if posterior.operating_point.dated else "the data's unit of time"
    yield f"<h2>Links</h2><p>Those with a probability above {network.threshold:.3g}."
    yield "A gain is in the target's units for one of the source's, with a 90% interval."
    yield f"Delays are in {unit}; a sample is {network.dt:.6g}.</p>"
    yield _table(links) if len(links) else f"<p>No link{' of known direction' * bool(undirected)} was found.</p>"
    if undirected:
        yield "<p>These pairs are linked too, but the data cannot tell in which direction.</p>"
        yield _table(pd.DataFrame(undirected))
    side = min(max(1.3 * channels**0.5, 4.8), 9.6)
    if channels + len(posterior_of(network).causes) <= MOST_NODES:
        yield _image(graph(network, ax=_axes(side, side)).figure, "The network")
    yield _image(probabilities(network, ax=_axes(side, side)).figure, "The probability of every pair")
    yield from _absorbed(network)

    if shown := links.dropna().head(_MOST_LINKS).to_dict("records"):
        yield "<h2>Responses</h2><p>Of the most probable links, with the other nodes held still.</p>"
    for link in shown:
        ends, panels = (link["source"], link["target"]), _figure(9.6, 3.2).subplot_mosaic("ism;isp")
        curves.response(network, *ends, ax=panels["i"])
        curves.response(network, *ends, "step", ax=panels["s"])
        curves.bode(network, *ends, ax=[panels["m"], panels["p"]])
        yield _image(panels["i"].figure, "The responses of {} to {}".format(*ends[::-1]))

    if y is not None:
        yield from _predictions(network, y, u)
    yield "<h2>Diagnostics</h2>"
    yield _table(network.diagnostics().assign(noise_sd=network.noise_sd, converged=network.fits().converged))
    settings = ", ".join(f"{name}={value!r}" for name, value in network.settings.items() if value is not None)
    yield f"<h2>Settings</h2><p>{escape(settings)}</p>"


def _absorbed(network: Network) -> Iterator[str]:
    if (joint := posterior_of(network).joint) is not None and joint.system.causes:
        yield "<h2>Hidden causes</h2><p>A cause's sign and place in time are conventions: compare its nodes.</p>"
        yield _table(network.hidden_causes())
        if joint.courses:
            ax = curves.hidden_courses(network, ax=_axes(9.6, 2.4))
            yield _image(ax.figure, "The hidden causes' courses in the first experiment")
    if len(added := network.added_noise()):
        yield "<h2>Noise added to the measurements</h2><p>In each node's units squared, with a 90% interval."
        yield "For a wandering level, the variance is that of one sample's step.</p>"
        yield _table(added)
    if len(cycles := network.cycles()):
        yield "<h2>Cycles</h2><p>Taken out before the links were inferred. Periods are in the unit of the delays.</p>"
        yield _table(cycles)


def _predictions(network: Network, y: Data, u: Data | None) -> Iterator[str]:
    """Of the longest experiment."""
    parts = aligned(posterior_of(network), y, u)
    longest = max(range(len(parts)), key=lambda number: len(parts[number].values))
    own, drives = parts[longest].given, None if u is None else input_parts(y, split(y, "y"), u)[longest]
    experiment = longest if len(parts) == len(network.lags) else 0 if posterior_of(network).separate else None
    try:
        scores = network.fitness(own, drives, experiment=experiment).dropna().sort_values(ascending=False)
    except InputError as error:
        yield f"<h2>Prediction</h2><p>{escape(str(error))}.</p>"
        return
    yield "<h2>Prediction</h2><p>The nodes that are predicted best. The fitness flatters if these data were fitted.</p>"
    for node in scores.index[:_MOST_PREDICTIONS]:
        ax = curves.prediction(network, node, own, drives, experiment=experiment, ax=_axes(9.6, 2.4))
        yield _image(ax.figure, f"The prediction of {node}")


def _table(table: pd.DataFrame) -> str:
    more = f"<p>and {len(table) - _MOST_ROWS} more</p>" * (len(table) > _MOST_ROWS)
    return f'<div class="scroll">{html_table(table.head(_MOST_ROWS))}</div>{more}'


def _figure(width: float, height: float) -> Any:  # noqa: ANN401
    """Apart from pyplot, which would show it in a notebook and keep it."""
    return extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def _axes(width: float, height: float) -> Any:  # noqa: ANN401
    return _figure(width, height).subplots()


def _image(figure: Any, description: str) -> str:  # noqa: ANN401
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" width="{100 * figure.get_figwidth():.0f}" src="{source}">'
