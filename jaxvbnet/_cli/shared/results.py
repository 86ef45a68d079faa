"""What the commands share: reading recordings, and putting a result out."""

import os
import sys
from argparse import Namespace
from dataclasses import fields

import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._atomic import check_writable
from jaxvbnet._cli.shared.describing import describe_network, describe_reading
from jaxvbnet._cli.shared.spreadsheet import write_table
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.reading import DECIMAL_MARKS, Reading, read_files
from jaxvbnet._errors import InputError
from jaxvbnet._results.display import why_no_links


def recordings(arguments: Namespace, network: Network | None = None) -> Reading:
    """A network says which columns are inputs, and how its names are spelled."""
    given = {field.name: getattr(arguments, field.name) for field in fields(Layout) if field.name in arguments}
    given["decimal"] = DECIMAL_MARKS[arguments.decimal]
    if network is not None:
        given |= {"inputs": list(map(str, network.inputs)), "nodes": list(map(str, network.nodes))}
    reading = read_files(arguments.files, Layout(**given))
    if network is not None:
        names = {str(name): name for name in network.nodes + network.inputs}
        reading.y = [frame.rename(columns=names) for frame in reading.y]
        reading.u = reading.u and [frame.rename(columns=names) for frame in reading.u]
    if not arguments.quiet:
        print(describe_reading(reading), file=sys.stderr)
    return reading


def check_outputs(outputs: list[str | None], others: list[str | None]) -> None:
    taken = {os.path.realpath(path) for path in others if path}
    for path in outputs:
        if path is not None:
            check_writable(path)
            if os.path.realpath(path) in taken:
                raise InputError(f"{path} is named twice, and writing it would lose what it holds; choose another name")
            taken.add(os.path.realpath(path))


def thresholded(network: Network, arguments: Namespace) -> Network:
    if arguments.threshold or arguments.false_discovery_rate:
        return network.with_threshold(arguments.threshold, false_discovery_rate=arguments.false_discovery_rate)
    return network


def links_of(network: Network, arguments: Namespace) -> pd.DataFrame:
    return network.links(input_links=_lists_inputs(network, arguments), all_pairs=arguments.all_pairs)


def print_links(links: pd.DataFrame) -> None:
    """The words go last, so that a column such as `stability` keeps its place."""
    print_table(links[sorted(links.columns, key=lambda name: name == "lag_text")])


def tell_findings(network: Network, arguments: Namespace, links: pd.DataFrame | None) -> None:
    """`links` is the table that was printed, if any. Even a quiet command says why that is empty."""
    if not arguments.quiet:
        inputs_left_out = links is not None and not _lists_inputs(network, arguments)
        print(describe_network(network, inputs_left_out), file=sys.stderr)
    elif links is not None and links.empty:
        for line in why_no_links(posterior_of(network)):
            print(f"jaxvbnet: the table is empty. {line}.", file=sys.stderr)


def _lists_inputs(network: Network, arguments: Namespace) -> bool:
    """A single node can have no other links."""
    return arguments.input_links or len(network.nodes) == 1


def print_table(table: pd.DataFrame, digits: int = 6) -> None:
    write_table(table, sys.stdout, digits)
