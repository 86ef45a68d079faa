"""What the commands share for pictures and reports: the file of positions, and the held-out recordings."""

import csv
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._cli.shared.results import recordings
from jaxvbnet._data.readers.cells import is_number
from jaxvbnet._data.readers.reading import Reading
from jaxvbnet._errors import InputError, extra
from jaxvbnet._plots.report.page import write_report


def picture_files(arguments: Namespace) -> list[str | None]:
    """Those that are read, and so must not be written."""
    return [getattr(arguments, "positions", None), *getattr(arguments, "held_out", [])]


def check_report(arguments: Namespace) -> None:
    """Before the long work, as far as that can be done."""
    positions, *held_out = picture_files(arguments)
    if not arguments.report and (positions or held_out):
        raise InputError(f"{'--positions' if positions else '--held-out'} is for the report; add --report FILE")
    for module in ("matplotlib", "networkx", "pygraphviz") if arguments.report else ():
        extra(module, "plot", "--report")
    if positions:
        _read_positions(positions)
    if absent := [path for path in held_out if path and not Path(path).exists()]:
        raise InputError(f"{absent[0]}: No such file")


def report(network: Network, arguments: Namespace, fitted: Reading | None, resources: dict[str, Any]) -> None:
    _, *held_out = picture_files(arguments)
    reading = recordings(Namespace(**vars(arguments) | {"files": held_out}), network) if held_out else fitted
    y, u = (reading.y, reading.u) if reading else (None, None)
    write_report(network, arguments.report, y, u, bool(held_out), positions_of(network, arguments), resources)


def positions_of(network: Network, arguments: Namespace) -> pd.DataFrame | None:
    if (path := picture_files(arguments)[0]) is None:
        return None
    posterior, table = posterior_of(network), _read_positions(path)
    names: dict[str, Hashable] = {str(name): name for name in posterior.channels + posterior.causes}
    return table.set_axis(pd.Index([names.get(text, text) for text in table.index], tupleize_cols=False))


def _read_positions(path: str) -> pd.DataFrame:
    """Rows of a name and two numbers, with or without a header."""
    try:
        lines = Path(path).read_text("utf-8-sig").splitlines()
        separator = next((mark for mark in "\t;" if lines and lines[0].count(mark) >= 2), ",")
        cells = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path} is not CSV text in UTF-8; save the positions as that") from error
    columns, names, places = ["x", "y"], [], []
    for number, (line, (name, *rest)) in enumerate((line, row) for line, row in enumerate(cells, 1) if any(row)):
        numbers = [cell.replace(",", ".") if separator == ";" else cell for cell in rest]
        if len(rest) == 2 and number == 0 and not any(map(is_number, numbers)):
            columns = rest
            continue
        try:
            x, y = map(float, numbers)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: a position is a name and two numbers, such as river,3,4") from error
        names.append(name)
        places.append((x, y))
    return pd.DataFrame(places, names, columns)
