"""`jaxvbnet response`, `shares`, `spectrum` and `low-order`."""

import sys
from argparse import Namespace
from collections.abc import Hashable
from typing import Any

from jaxvbnet import plots
from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._cli.effects.shared import draw, long_table, name_of, opened, tell
from jaxvbnet._cli.shared.results import print_table
from jaxvbnet._errors import InputError
from jaxvbnet._results.durations import Clock


def response(arguments: Namespace) -> None:
    network, options = opened(arguments), _options(arguments, "samples", "cumulative")
    table = network.total_response(*_ends(network, arguments), **options).reset_index()
    print_table(table.assign(time_text=table.time.map(_clock(network, arguments).words)))
    if not table[["estimate", "lower", "upper"]].any(axis=None):
        tell(arguments, f"No fitted path leads from {arguments.source} to {arguments.target} within these samples.")
    draw(arguments, lambda: plots.total_response(network, *_ends(network, arguments), **options))


def shares(arguments: Namespace) -> None:
    network = opened(arguments)
    table = long_table(network.variance_shares(arguments.steps, **_options(arguments)), "target", "source")
    print_table(table[table.upper != 0])
    ahead = _clock(network, arguments).words(arguments.steps * posterior_of(network).step(arguments.like or 0))
    tell(arguments, f"Shares of the forecast error's variance, {ahead} ahead. Those that are zero are left out.")
    draw(arguments, lambda: plots.variance_shares(network, arguments.steps, experiment=arguments.like or 0))


def spectrum(arguments: Namespace) -> None:
    ends = [arguments.source, arguments.target]
    if ends.count(None) != (2 if arguments.band else 0) or (arguments.band and arguments.plot):
        raise InputError("give --source and --target for one pair by frequency, or --band alone for all pairs")
    network, options = opened(arguments), _options(arguments, "measure", "generalised")
    if arguments.band:
        print_table(table := network.band_connectivity(*arguments.band, **options))
        if table.empty:
            print(
                "jaxvbnet: the table is empty, since the fitted structure has no link between nodes.", file=sys.stderr
            )
        return
    table = network.directed_spectrum(*_ends(network, arguments), **options).reset_index()
    print_table(table.assign(period_text=(1 / table.frequency).map(_clock(network, arguments).words)))
    if not table.upper.any():
        way = "link" if arguments.measure == "pdc" else "path"
        tell(arguments, f"No fitted {way} leads from {arguments.source} to {arguments.target}.")
    draw(arguments, lambda: plots.directed_spectrum(network, *_ends(network, arguments), **options))


def low_order(arguments: Namespace) -> None:
    network, options = opened(arguments), _options(arguments, "poles", "zeros", "total")
    model = network.low_order_model(*_ends(network, arguments), **options)
    print_table(model.parameters.reset_index())
    above, below = (", ".join(f"{value:.6g}" for value in part) for part in (model.numerator, model.denominator))
    delay = round(model.dead_time / model.dt)
    tell(arguments, f"In powers of 1/z: numerator [{above}], denominator [{below}], and a delay of z^-{delay}.")
    draw(arguments, lambda: plots.low_order_model(network, *_ends(network, arguments), **options))


def _ends(network: Network, arguments: Namespace) -> tuple[Hashable, Hashable]:
    return name_of(network, arguments.source), name_of(network, arguments.target)


def _options(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("level", *names)} | {"experiment": arguments.like or 0}


def _clock(network: Network, arguments: Namespace) -> Clock:
    return Clock.of(posterior_of(network), arguments.like or 0)
