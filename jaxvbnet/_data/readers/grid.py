"""From rows of cells, as a text file or a sheet holds them, to tables: titles, headers and blank lines."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, zip_longest

import numpy as np

from jaxvbnet._data.readers.clock import is_date
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Column, Table, is_missing, is_number, named_columns
from jaxvbnet._data.timeline import is_time_name
from jaxvbnet._errors import InputError

_NOT_A_NAME = re.compile(r"[-+]?(nan|inf|infinity)|n/a|null|#.+", re.IGNORECASE)

Row = tuple[int, list[str]]  # a line's number and its cells; none for a blank line


def tables_of(path: str, rows: list[Row], layout: Layout, comments: dict[int, list[str]]) -> list[Table]:
    """One table, or with rows as nodes one for each run of rows between blank lines."""
    widths = Counter(sum(map(bool, cells)) for _, cells in rows[:200] if cells)
    if not widths:
        raise InputError(f"{path} holds no data")
    width = widths.most_common(1)[0][0]
    start = next((place for place, (_, cells) in enumerate(rows) if not _is_title(cells, width)), len(rows))
    titles, rows = [row for row in rows[:start] if row[1]], rows[start:]
    if not rows:
        raise InputError(f"{path} holds no data")
    if layout.transpose:
        blocks = [[cells for _, cells in run] for filled, run in groupby(rows, lambda row: bool(row[1])) if filled]
        return [replace(_table(path, _turned(block), layout), words=("column", "row")) for block in blocks]

    line, first = rows[0]
    if layout.header is not False and not any(map(_is_word, first)):
        above = comments.get(line - 1, [])
        if len(above) == len(first) and all(map(_is_word, above)):  # the header that NumPy writes
            rows = [(line - 1, above), *rows]
        elif titles and layout.header is None:
            raise InputError(
                f"{path}, line {line} has {len(first)} cells, more than the names in line {titles[-1][0]}; "
                "if that line is only a title, pass --no-header"
            )
    _check_not_turned(path, rows, layout)
    return [_table(path, rows, layout)]


def _table(path: str, rows: list[Row], layout: Layout) -> Table:
    first, header = rows[0][1], _is_header(path, rows) if layout.header is None else layout.header
    names = first if header else [f"y{column}" for column in range(len(first))]
    headings = [first, *(cells for _, cells in rows[1:2] if _is_units(cells))] if header else []
    body = [(line, [] if cells in headings else cells) for line, cells in rows[header:]]
    filled = [place for place, (_, cells) in enumerate(body) if cells]
    if not filled:
        raise InputError(f"{path} has a header but no data")

    continues = np.diff(filled) == 1
    if not continues.any():  # double spacing, not experiments of one sample
        continues = np.diff(filled) <= 2
    columns = _columns(path, names, [body[place] for place in filled], header)
    return Table(path, columns, np.array([body[place][0] for place in filled]), continues, decimal=layout.decimal)


def _turned(block: list[list[str]]) -> list[Row]:
    columns = [(number, list(cells)) for number, cells in enumerate(zip_longest(*block, fillvalue=""), start=1)]
    return [(number, cells) for number, cells in columns if any(cells)]


def _check_not_turned(path: str, rows: list[Row], layout: Layout) -> None:
    """Distinct names down the first column of a table that is wider than long."""
    firsts = [cells[0] for _, cells in rows[1:] if cells]
    named = len(set(firsts)) == len(firsts) > 1 and all(map(_is_word, firsts))
    if named and len(rows[0][1]) > len(firsts) and layout.transpose is None and rows[0][1][0] not in layout.ignore:
        raise InputError(f"{path} has names down its first column; if its rows are nodes, pass --transpose")


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a leading line is blank, or text that fills under half of the table's width."""
    texts = [cell for cell in cells if cell]
    if not texts:
        return True
    row_names = len(cells) == width == 2 and not cells[0]  # the header over an unnamed index and one node
    return 2 * len(texts) <= width and not row_names and not any(map(is_number, texts))


def _is_units(cells: list[str]) -> bool:
    """Whether the row under a header holds words, and nothing else."""
    texts = [cell for cell in cells if cell]
    is_unit = [_is_word(cell) and not is_missing(cell) and not _NOT_A_NAME.fullmatch(cell) for cell in texts]
    return len(texts) > 1 and all(is_unit)


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell) and not is_date(cell)


def _is_header(path: str, rows: list[Row]) -> bool:
    line, first = rows[0]
    later = [cells for _, cells in rows[1:200] if cells]
    words = list(filter(_is_word, first))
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
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{path}, line {line} has {len(cells)} cells where {width} are expected")
    columns = list(zip(*(cells[:width] for _, cells in body), strict=True))
    return named_columns(path, [names[column] for column in used], [columns[column] for column in used])


def _holds_something(body: list[Row], column: int) -> bool:
    return any(column < len(cells) and cells[column] for _, cells in body)
