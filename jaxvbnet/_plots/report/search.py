"""The report's search for a node. Names reach the script as JSON, and the script only ever sets them as text."""

import base64
import hashlib
import json
from importlib.resources import files

import pandas as pd

from jaxvbnet._plots.graph.arrows import KEYS, delay_text
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.joint.pairs import shown_undirected
from jaxvbnet._results.joint.tables import hidden_causes
from jaxvbnet._results.posterior import Posterior

SCRIPT = files(__package__).joinpath("search.js").read_text("utf-8")
POLICY = f"script-src 'sha256-{base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()}'"

_FORM = """<h2>Find a node</h2>
<noscript><p>The search needs JavaScript.</p></noscript>
<p><input id="search" type="search" aria-label="Search for a node" placeholder="Part of a name" autocomplete="off">
<span id="count" role="status"></span></p>
<div id="matches"></div>
<div id="neighbourhood"></div>
"""


def search_section(posterior: Posterior, links: pd.DataFrame) -> str:
    """`links` is the table of `dynamics`, with all its rows."""
    names, clock = posterior.channels + posterior.causes, Clock.of(posterior)
    number = {name: place for place, name in enumerate(names)}
    rows = []
    for link in links.to_dict("records"):
        kind = {1: "positive", -1: "negative"}.get(link["sign"], "sign unknown")
        facts = [kind] if pd.isna(link["delay"]) else [f"gain {link['gain']:+.3g}", delay_text(clock, link["delay"])]
        rows.append((link["source"], link["target"], kind, facts, link["probability"]))
    for kind, ends, table in [
        ("direction unknown", ("first", "second"), shown_undirected(posterior)),
        ("hidden cause", ("cause", "node"), hidden_causes(posterior).to_dict("records")),
    ]:
        rows += [(link[ends[0]], link[ends[1]], kind, [kind], link["probability"]) for link in table]
    data = {
        "names": list(map(str, names)),
        "colours": {kind: look.colour for kind, look in KEYS.items()},
        "links": [
            [number[source], number[target], kind, ", ".join([*facts, f"p = {probability:.2f}"])]
            for source, target, kind, facts, probability in rows
        ],
    }
    text = json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")  # no name can end the element
    return f'{_FORM}<script id="network" type="application/json">{text}</script>\n<script>{SCRIPT}</script>'
