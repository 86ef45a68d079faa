"""`jaxvbnet predict`."""

import sys
from argparse import Namespace

import numpy as np
import pandas as pd

import jaxvbnet
from jaxvbnet._api.network import Network
from jaxvbnet._cli.results import print_table, recordings
from jaxvbnet._data.readers.reading import Reading
from jaxvbnet._errors import InputError

_DIGITS = 15  # a level can be far larger than its changes


def run(arguments: Namespace) -> None:
    network = jaxvbnet.load(arguments.network)
    reading = recordings(arguments, network)
    if arguments.steps is not None:
        print_table(_forecast(network, reading, arguments), _DIGITS)
        return
    frames = network.predict(reading.y, reading.u, experiment=arguments.like)
    scores = network.fitness(reading.y, reading.u, experiment=arguments.like)
    table = pd.concat(frames, keys=range(len(frames)), names=["experiment", "time" if reading.clocks else "sample"])
    print_table((table if len(frames) > 1 else table.droplevel(0)).reset_index(allow_duplicates=True), _DIGITS)
    if not arguments.quiet:
        print(f"Fitness: median {scores.median():.1f}, from {scores.min():.1f} to {scores.max():.1f}.", file=sys.stderr)


def _forecast(network: Network, reading: Reading, arguments: Namespace) -> pd.DataFrame:
    """Rows at the end that hold only inputs are those of the future."""
    if len(reading.y) > 1:
        raise InputError(f"a forecast goes on from one experiment, and the files hold {len(reading.y)}")
    y, u = reading.y[0].sort_index(), reading.u[0].sort_index() if reading.u else None
    end = len(y) - int(np.argmax(y.notna().any(axis=1).to_numpy()[::-1]))
    if u is not None and len(y) - end < arguments.steps - 1:
        raise InputError(f"the forecast needs the inputs: end in {arguments.steps - 1} rows that leave the nodes empty")
    future = None if u is None or end == len(y) else u.iloc[end:]
    options = {"steps": arguments.steps, "level": arguments.level, "experiment": arguments.like}
    result = network.forecast(y.iloc[:end], None if u is None else u.iloc[:end], future_u=future, **options)
    columns = {name: result[name].to_numpy().ravel() for name in ("estimate", "lower", "upper")}
    when = "time" if reading.clocks else "sample"
    return pd.DataFrame({when: result.index.repeat(y.shape[1]), "node": list(network.nodes) * len(result), **columns})
