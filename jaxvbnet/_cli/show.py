"""`jaxvbnet show`."""

import json
import math
import sys
from argparse import Namespace

import pandas as pd

import jaxvbnet
from jaxvbnet._api.network import Network
from jaxvbnet._cli.describing import describe_network
from jaxvbnet._cli.results import check_outputs, links_of, print_table, thresholded


def run(arguments: Namespace) -> None:
    check_outputs([arguments.report], [arguments.network])
    network = thresholded(jaxvbnet.load(arguments.network), arguments)
    if arguments.report:
        jaxvbnet.plots.report(network, arguments.report)
    if arguments.what == "links":
        print_table(links_of(network, arguments))
    elif arguments.what in ("dot", "graphml"):
        sys.stdout.write(getattr(network, f"to_{arguments.what}")())
    elif arguments.what == "json":
        print(_as_json(network, arguments))
    elif arguments.what == "hidden-courses":
        print_table(_courses(network))
    else:
        print_table(getattr(network, arguments.what.replace("-", "_"))())
    if not arguments.quiet:
        print(describe_network(network), file=sys.stderr)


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
    return (table if len(frames) > 1 else table.droplevel(0)).reset_index()
