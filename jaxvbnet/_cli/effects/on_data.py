"""`jaxvbnet why`, `what-if` and `backtest`."""

from argparse import Namespace
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import pandas as pd

from jaxvbnet import plots
from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._cli.effects.shared import (
    DIGITS,
    draw,
    long_table,
    name_of,
    one_experiment,
    opened,
    past_and_future,
    spellings,
    tell,
    when,
)
from jaxvbnet._cli.shared.results import print_table, recordings
from jaxvbnet._errors import InputError, listing

_HELD_OUT = {
    "yes": "The network had seen none of them.",
    "no": "The network had seen some or all of them; --refits 1 holds them out.",
    "unknown": "That is a fair test only if the network was not inferred from them; --refits 1 makes sure.",
}


def why(arguments: Namespace) -> None:
    network = opened(arguments)
    y, u = one_experiment(reading := recordings(arguments, network), "a window")
    node, options = name_of(network, arguments.target), _options(arguments)
    options |= {"start": _label(y, arguments.start), "end": _label(y, arguments.end)}
    if arguments.by_time:
        print_table(long_table(network.contributions(node, y, u, **options), when(reading), "cause"))
    else:
        print_table(network.root_causes(node, y, u, **options))
    draw(
        arguments,
        lambda: (plots.contributions if arguments.by_time else plots.root_causes)(network, node, y, u, **options),
    )


def what_if(arguments: Namespace) -> None:
    if not arguments.hold and not arguments.cut:
        raise InputError("give --hold NAME=VALUE or --cut SOURCE:TARGET")
    network = opened(arguments)
    if (node := name_of(network, arguments.target)) is not None:
        posterior_of(network).node(node)  # for its check, before the table
    y, u, future = past_and_future(network, reading := recordings(arguments, network), arguments.steps)
    options: dict[str, Any] = _options(arguments) | {"steps": arguments.steps, "future_u": future}
    options["hold"] = dict(_held(network, text) for text in arguments.hold)
    if len(options["hold"]) < len(arguments.hold):
        raise InputError("--hold names a node twice; give its values for all steps as NAME=VALUE,VALUE,...")
    options["cut"] = [_link(network, text) for text in arguments.cut]
    print_table(long_table(network.what_if(y, u, **options), when(reading), "node"), DIGITS)
    draw(arguments, lambda: plots.what_if(network, node, y, u, **options))


def backtest(arguments: Namespace) -> None:
    network = opened(arguments)
    y, u = one_experiment(recordings(arguments, network), "a backtest")
    options = _options(arguments) | {name: getattr(arguments, name) for name in ("steps", "origins", "refits")}
    print_table(table := network.backtest(y, u, start=_label(y, arguments.start), **options))
    naive, own_past = ((table.rmse / table[name]).median() for name in ("naive_rmse", "own_past_rmse"))
    tell(
        arguments,
        f"In the median, the errors are {naive:.2f} times the naive forecast's and {own_past:.2f} times those from "
        f"each node's own past. {100 * arguments.level:g}% intervals held {table.coverage.mean():.0%} of the outcomes. "
        + _HELD_OUT[table.held_out[0]],
    )


def _options(arguments: Namespace) -> dict[str, Any]:
    return {"level": arguments.level, "experiment": arguments.like}


def _label(y: pd.DataFrame, text: str | None) -> Hashable:
    """pandas reads dates itself."""
    if text is not None and y.index.dtype.kind in "iuf":
        with suppress(ValueError):
            return int(value) if (value := float(text)).is_integer() else value
    return text


def _held(network: Network, text: str) -> tuple[Hashable, float | list[float]]:
    name, mark, values = text.rpartition("=")
    with suppress(ValueError):
        if mark:
            numbers = [float(value.strip() or "nan") for value in values.split(",")]
            return name_of(network, name.strip()), numbers if "," in values else numbers[0]
    raise InputError(f"--hold takes NAME=VALUE or NAME=VALUE,VALUE,..., not {text!r}")


def _link(network: Network, text: str) -> tuple[Hashable, Hashable]:
    """Names may hold colons themselves, so every colon is tried."""
    names = spellings(network)
    splits = [(text[:place].strip(), text[place + 1 :].strip()) for place, mark in enumerate(text) if mark == ":"]
    links = [(names[source], names[target]) for source, target in splits if source in names and target in names]
    if len(links) != 1:
        raise InputError(f"{text!r} is not a link SOURCE:TARGET; there are {listing(list(names), 20)}")
    return links[0]
