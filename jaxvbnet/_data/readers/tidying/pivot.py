"""From a row for each channel and time to a column for each channel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxvbnet._data.readers.table import Column, Table, named_columns
from jaxvbnet._data.readers.tidying.codes import Codes, codes_of, combined, repeats
from jaxvbnet._errors import InputError, listing

_MOST_CELLS_A_ROW = 200  # of the wide table, for a row of the long one


def pivoted(table: Table, markers: list[str], clocks: list[str], names: list[str], value: str) -> Table:
    """Without a time, the rows of each channel are taken in their order."""
    for name in names:
        if empty := [row for row, cell in enumerate(table.cells(name)) if not cell or cell == "nan"]:
            raise InputError(f"{table.place(empty[0], name)}: the node is not named; fill in every row")
    channels, rows = codes_of(table, names), codes_of(table, [*markers, *clocks])
    if not clocks:
        rows = combined(rows, pd.Series(rows).groupby([rows, channels]).cumcount().to_numpy())
    blocks = np.zeros(len(rows), int)
    if not markers and repeats(combined(rows, channels)):
        blocks[1:] = np.cumsum(~table.continues)
        rows = combined(rows, blocks)
    if repeats(cells := combined(rows, channels)):
        again = int(pd.Index(cells).duplicated().argmax())
        raise InputError(
            f"{table.place(again, names[0])}: {table.cells(names[0])[again]!r} has a value for this time already in "
            f"{table.words[0]} {table.lines[np.argmax(cells == cells[again])]}. Remove one of the two, mark "
            "experiments with --experiment, or name further columns of names, as in --long NAME,NAME,VALUE"
        )
    firsts, heads = (np.unique(codes, return_index=True)[1] for codes in (rows, channels))
    if len(firsts) * len(heads) > _MOST_CELLS_A_ROW * len(rows):
        raise InputError(f"{table.path}: the nodes in {listing(names)} share almost no times; round the times first")
    if not clocks and len(firsts) * len(heads) > len(rows):
        raise InputError(
            f"{table.path} has no time column, and unequal numbers of rows for the nodes in {listing(names)}; "
            "name the time with --time"
        )
    sources = np.full((len(heads), len(firsts)), -1)
    sources[channels, rows] = np.arange(len(rows))
    labels = list(map(table.cells, names))
    titles = [" ".join(cells[row] for cells in labels) for row in heads]
    keys = [*markers, *clocks]
    columns = [
        *(_taken(table.columns[name], firsts) for name in keys),
        *(_taken(table.columns[value], source) for source in sources),
    ]
    wide = replace(
        table,
        columns=named_columns(table.path, [*keys, *titles], columns),
        lines=table.lines[firsts],
        continues=np.diff(blocks[firsts]) == 0,
        clocks=tuple(clocks),
        own_lines={title: table.lines[source] for title, source in zip(titles, sources, strict=True)},
    )
    others = [name for name in table.names if name not in {*keys, *names, value}]
    return wide.noting(
        f"a long table, with names in {listing(names)} and values in {value!r}"
        + f", without {listing(others, 4)}" * bool(others)
    )


def _taken(column: Column, rows: Codes) -> Column:
    """Empty where the row is −1."""
    if isinstance(column, np.ndarray):
        return np.where(rows < 0, np.nan, column[rows])
    return [column[row] if row >= 0 else "" for row in rows.tolist()]
