"""`jaxvbnet show`."""

import json
import math
import sys
from argparse import Namespace

import pandas as pd

import jaxvbnet
from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._cli.shared.pictures import check_report, picture_files, report
from jaxvbnet._cli.shared.results import check_outputs, links_of, print_links, print_table, tell_findings, thresholded
from jaxvbnet._results.tables import with_text

_WHY_EMPTY = {
    "dynamics": "no link is above the threshold; --threshold lowers it",
    "undirected-links": "no pair is above the threshold while both of its directions are below",
    "hidden-causes": "the model has no hidden cause that reaches a node with a probability above the threshold",
    "hidden-courses": "the model has no hidden cause",
    "added-noise": "the model has neither sensor noise nor wandering levels",
    "cycles": "no cycle was taken out",
    "comparison": "an earlier release saved this result",
}


def run(arguments: Namespace) -> None:
    check_outputs([arguments.report], [arguments.network, *picture_files(arguments)])
    check_report(arguments)
    network = thresholded(jaxvbnet.load(arguments.network), arguments)
    if arguments.report:
        report(network, arguments, None, {})
    links = links_of(network, arguments) if arguments.what == "links" else None
    if links is not None:
        print_links(links)
    elif arguments.what in ("dot", "graphml"):
        sys.stdout.write(getattr(network, f"to_{arguments.what}")())
    elif arguments.what == "json":
        print(_as_json(network, arguments))
    else:
        print_table(table := _table(network, arguments.what))
        if table.empty:
            print(f"jaxvbnet: the table is empty, since {_WHY_EMPTY[arguments.what]}.", file=sys.stderr)
    tell_findings(network, arguments, links)


def _table(network: Network, what: str) -> pd.DataFrame:
    return _courses(network) if what == "hidden-courses" else getattr(network, what.replace("-", "_"))()


def _as_json(network: Network, arguments: Namespace) -> str:
    """A list of rows for each table. JSON has no infinity or NaN, so those are null."""
    names = "undirected_links", "hidden_causes", "noise", "added_noise", "cycles"
    tables = {name: getattr(network, name)() for name in names}
    rows = {
        name: [{column: _plain(value) for column, value in row.items()} for row in table.to_dict("records")]
        for name, table in {"links": links_of(network, arguments), **tables}.items()
    }
    return json.dumps({"threshold": network.threshold, **rows}, indent=2, default=str)


def _plain(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _courses(network: Network) -> pd.DataFrame:
    frames = [network.hidden_courses(experiment=number) for number in range(len(network.lags))]
    table = pd.concat(frames, keys=range(len(frames)), names=["experiment", "time"])
    return with_text((table if len(frames) > 1 else table.droplevel(0)).reset_index(), "time", posterior_of(network))
