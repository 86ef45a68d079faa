"""From rows of cells, as a text file or a sheet holds them, to tables: titles, headers and blank lines."""

import re
from dataclasses import replace
from itertools import groupby, takewhile, zip_longest

import numpy as np

from jaxvbnet._data.readers.cells import STATES, is_number, is_value, is_word, quantity
from jaxvbnet._data.readers.formats.margins import (
    Row,
    after_preamble,
    after_titles,
    is_units,
    usual_width,
    without_footer,
)
from jaxvbnet._data.readers.guards import check_width
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.names import is_remark_name
from jaxvbnet._data.readers.table import Column, Table, named_columns
from jaxvbnet._data.timeline import is_time_name
from jaxvbnet._errors import InputError, listing

_NOT_A_NAME = re.compile(r"[-+]?(nan|inf|infinity)|n/a|null|#.+", re.IGNORECASE)


def tables_of(path: str, rows: list[Row], layout: Layout, comments: dict[int, list[str]]) -> list[Table]:
    """One table, or with rows as nodes one for each run of rows between blank lines."""
    if not (width := usual_width(rows)):
        raise InputError(f"{path} holds no data")
    if not layout.transpose:
        check_width(path, max(len(cells) for _, cells in rows), sum(bool(cells) for _, cells in rows))
    start = after_titles(rows, width)
    titles = [row for row in rows[:start] if row[1]]
    if not layout.transpose and (head := after_preamble(rows, width)) > start:
        start, titles = head, []
    preamble, rows = sum(bool(cells) for _, cells in rows[:start]), rows[start:]
    if not rows:
        raise InputError(f"{path} holds no data")
    preamble += sum(line < rows[0][0] for line in comments)
    if layout.transpose:
        blocks = [[cells for _, cells in run] for filled, run in groupby(rows, lambda row: bool(row[1])) if filled]
        return [replace(_table(path, _turned(block), layout, preamble), words=("column", "row")) for block in blocks]

    line, first = rows[0]
    if layout.header is not False and not any(_names_among(first, rows)):
        above = comments.get(line - 1, [])
        if len(above) == len(first) and all(map(is_word, above)):  # the header that NumPy writes
            rows, preamble = [(line - 1, above), *rows], preamble - 1
        elif titles and layout.header is None:
            raise InputError(
                f"{path}, line {line} has {len(first)} cells, more than the names in line {titles[-1][0]}; "
                "if that line is only a title, pass --no-header"
            )
    _check_not_turned(path, rows, layout)
    return [_table(path, rows, layout, preamble)]


def _table(path: str, rows: list[Row], layout: Layout, preamble: int) -> Table:
    first, header = rows[0][1], _is_header(path, rows) if layout.header is None else layout.header
    names = first if header else [f"y{column}" for column in range(len(first))]
    if header and is_time_name(names[0].lstrip("#%")):
        names = [names[0].lstrip("#%"), *names[1:]]
    headings = [first, *takewhile(is_units, (cells for _, cells in rows[1:3]))] if header else []
    body, totals, footnotes = without_footer(
        [(line, [] if cells in headings else cells) for line, cells in rows[header:]]
    )
    filled = [place for place, (_, cells) in enumerate(body) if cells]
    if not filled:
        raise InputError(f"{path} has a header but no data")

    continues = np.diff(filled) == 1
    if not continues.any():  # double spacing, not experiments of one sample
        continues = np.diff(filled) <= 2
    columns = _columns(path, names, [body[place] for place in filled], header)
    skipped = [
        f"{_lines(preamble)} of preamble" * bool(preamble),
        "the units under the header" * (len(headings) > 1),
        f"the summary {listing(totals)}" * bool(totals),
        f"{_lines(footnotes)} of footnotes" * bool(footnotes),
    ]
    notes = (f"skipped {', '.join(filter(None, skipped))}",) * any(skipped)
    lines = np.array([body[place][0] for place in filled])
    return Table(path, columns, lines, continues, decimal=layout.decimal, notes=notes)


def _lines(count: int) -> str:
    return f"{count} line{'s' * (count > 1)}"


def _turned(block: list[list[str]]) -> list[Row]:
    columns = [(number, list(cells)) for number, cells in enumerate(zip_longest(*block, fillvalue=""), start=1)]
    return [(number, cells) for number, cells in columns if any(cells)]


def _check_not_turned(path: str, rows: list[Row], layout: Layout) -> None:
    """Distinct names down the first column of a table that is wider than long."""
    firsts = [cells[0] for _, cells in rows[1:] if cells]
    named = len(set(firsts)) == len(firsts) > 1 and all(is_word(cell) and not is_value(cell) for cell in firsts)
    if named and len(rows[0][1]) > len(firsts) and layout.transpose is None and rows[0][1][0] not in layout.ignore:
        raise InputError(f"{path} has names down its first column; if its rows are nodes, pass --transpose")


def _names_among(first: list[str], rows: list[Row]) -> list[str]:
    """The words of the first row, but for those that the next row shows to be states or numbers with a unit."""
    below = next((cells for _, cells in rows[1:20] if cells), [])

    def is_like(cell: str, other: str) -> bool:
        this_one, next_one = quantity(cell), quantity(other)
        return {cell.lower(), other.lower()} <= STATES.keys() or bool(
            this_one and next_one and this_one[1] == next_one[1]
        )

    pairs = zip_longest(first, below[: len(first)], fillvalue="")
    return [cell for cell, other in pairs if is_word(cell) and not is_like(cell, other)]


def _is_header(path: str, rows: list[Row]) -> bool:
    line, first = rows[0]
    later = [cells for _, cells in rows[1:200] if cells]
    words = _names_among(first, rows)
    numbers = [cell for cell in first if is_number(cell)]
    whole = all(cell.isdigit() for cell in numbers) and len(set(numbers)) == len(numbers)
    missing = any(cell == "NA" or _NOT_A_NAME.fullmatch(cell) for cell in words)
    if words and not (missing and numbers) and (whole or len(words) > len(numbers) or any(map(is_time_name, words))):
        return True
    fractions = any(is_number(cell) and not cell.lstrip("-").isdigit() for cells in later for cell in cells)
    if words or (whole and fractions):
        raise InputError(f"{path}, line {line} could be names or data; say which with --header or --no-header")
    return False


def _columns(path: str, names: list[str], body: list[Row], header: bool) -> dict[str, Column]:
    """Check that the rows fit the header, and drop the empty columns that a margin or a trailing separator leaves."""
    used = [column for column, name in enumerate(names) if (header and name) or _holds_something(body, column)]
    width = used[-1] + 1 if used else 0
    needed = width
    while header and needed > 1 and is_remark_name(names[needed - 1]):  # a row without a remark may end early
        needed -= 1
    for line, cells in body:
        if len(cells) < needed or any(cells[width:]):
            raise InputError(f"{path}, line {line} has {len(cells)} cells where {width} are expected")
    columns = list(zip(*(cells[:width] + [""] * (width - len(cells)) for _, cells in body), strict=True))
    return named_columns(path, [names[column] for column in used], [columns[column] for column in used])


def _holds_something(body: list[Row], column: int) -> bool:
    return any(column < len(cells) and cells[column] for _, cells in body)
