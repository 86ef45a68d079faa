"""`jaxvbnet predict`."""

from argparse import Namespace
from typing import Any

import pandas as pd

from jaxvbnet import plots
from jaxvbnet._api.network import Network
from jaxvbnet._cli.effects.shared import DIGITS, draw, long_table, name_of, opened, past_and_future, tell, when
from jaxvbnet._cli.shared.results import print_table, recordings
from jaxvbnet._data.readers.reading import Reading


def run(arguments: Namespace) -> None:
    network = opened(arguments)
    (_one_step if arguments.steps is None else _forecast)(network, recordings(arguments, network), arguments)


def _one_step(network: Network, reading: Reading, arguments: Namespace) -> None:
    y, u, like, node = reading.y, reading.u, arguments.like, name_of(network, arguments.target)
    frames, scores = network.predict(y, u, experiment=like), network.fitness(y, u, experiment=like)
    table = pd.concat(frames, keys=range(len(frames)), names=["experiment", when(reading)])
    draw(arguments, lambda: plots.residuals(network, node, y, u, experiment=like))
    print_table((table if len(frames) > 1 else table.droplevel(0)).reset_index(allow_duplicates=True), DIGITS)
    tell(arguments, f"Fitness: median {scores.median():.1f}, from {scores.min():.1f} to {scores.max():.1f}.")


def _forecast(network: Network, reading: Reading, arguments: Namespace) -> None:
    y, u, future = past_and_future(network, reading, arguments.steps)
    options: dict[str, Any] = {"steps": arguments.steps, "future_u": future, "experiment": arguments.like}
    table = network.forecast(y, u, level=arguments.level, **options)
    draw(arguments, lambda: plots.forecast(network, name_of(network, arguments.target), y, u, **options))
    print_table(long_table(table, when(reading), "node"), DIGITS)
