"""Names, pictures and long tables, for these commands and for `predict`."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

import jaxvbnet
from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._atomic import replacing
from jaxvbnet._cli.shared.results import check_outputs
from jaxvbnet._data.readers.reading import Reading
from jaxvbnet._errors import InputError, check_choice, collected_warnings, extra
from jaxvbnet._results.prediction.forecasting import fast_inputs

DIGITS = 15  # a level can be far larger than its changes


def opened(arguments: Namespace) -> Network:
    """A picture that cannot be written is refused before any work."""
    if (picture := getattr(arguments, "plot", None)) is not None:
        check_outputs([picture], [arguments.network, *getattr(arguments, "files", [])])
        check_choice("the picture's suffix", os.path.splitext(picture)[1].lower(), (".png", ".svg", ".pdf"))
        extra("matplotlib", "plot", "--plot").use("agg")
        if getattr(arguments, "target", "") is None:
            raise InputError("--plot needs --target")
    return jaxvbnet.load(arguments.network)


def spellings(network: Network) -> dict[str, Hashable]:
    return {str(name): name for name in network.nodes + network.inputs + posterior_of(network).causes}


def name_of(network: Network, text: str) -> Hashable:
    return spellings(network).get(text, text)


def draw(arguments: Namespace, picture: Callable[[], object]) -> None:
    """If `--plot` asks for it. The table has given the warnings."""
    if arguments.plot is not None:
        pyplot = extra("matplotlib.pyplot", "plot")
        with collected_warnings():
            picture()
        with replacing(arguments.plot) as file:
            pyplot.savefig(file, format=os.path.splitext(arguments.plot)[1][1:].lower(), dpi=150)
        pyplot.close()


def tell(arguments: Namespace, line: str) -> None:
    if not arguments.quiet:
        print(line, file=sys.stderr)


def long_table(table: pd.DataFrame, rows: str, columns: str) -> pd.DataFrame:
    """From tables side by side, such as `estimate`, `lower` and `upper`."""
    names = table["estimate"].columns
    parts = {part: table[part].to_numpy().ravel() for part in table.columns.unique(0)}
    return pd.DataFrame({rows: table.index.repeat(len(names)), columns: list(names) * len(table), **parts})


def when(reading: Reading) -> str:
    return "time" if reading.clocks else "sample"


def one_experiment(reading: Reading, subject: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    if len(reading.y) > 1:
        raise InputError(f"{subject} takes one experiment, and the files hold {len(reading.y)}")
    return reading.y[0].sort_index(), reading.u[0].sort_index() if reading.u else None


def past_and_future(
    network: Network, reading: Reading, steps: int
) -> tuple[pd.DataFrame, pd.DataFrame | None, pd.DataFrame | None]:
    """`y`, `u` and `future_u`. Rows at the end that hold only inputs are those of the future."""
    y, u = one_experiment(reading, "a forecast")
    end = len(y) - int(np.argmax(y.notna().any(axis=1).to_numpy()[::-1]))
    if u is None:
        return y.iloc[:end], None, None
    if len(y) - end < steps - 1:  # without the last row of a fast input there is an answer, with a warning
        rows = steps - 1 + int(fast_inputs(posterior_of(network)).any())
        raise InputError(f"the forecast needs the inputs: end in {rows} rows that leave the nodes empty")
    return y.iloc[:end], u.iloc[:end], u.iloc[end:] if end < len(y) else None
