"""Excel workbooks: a table for each sheet that holds numbers."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from jaxvbnet._data.readers.cells import is_number, is_state, quantity, with_plain_signs
from jaxvbnet._data.readers.contents import Contents, selected
from jaxvbnet._data.readers.formats.grid import tables_of
from jaxvbnet._data.readers.formats.margins import Row
from jaxvbnet._data.readers.guards import MOST_CELLS, MOST_TEXT_BYTES, check_size, reading_as
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.quiet import silenced
from jaxvbnet._errors import InputError, extra, warn

Sheets = Iterator[tuple[str, list[Row]]]

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_workbook(path: str, layout: Layout) -> Contents:
    with reading_as(path, "an Excel workbook"), silenced(module="openpyxl"):
        sheets = dict((_new_sheets if zipfile.is_zipfile(path) else _old_sheets)(path, layout))
    contents = Contents()
    for name, rows in sheets.items():
        if layout.select is None and not _holds_values(rows):
            contents.skipped.append(name)
            continue
        for table in tables_of(f"{path}, sheet {name!r}", rows, layout, {}):
            contents.tables.append(table if layout.transpose else replace(table, words=("row", "column")))
    if not contents.tables:
        raise InputError(f"{path} has no sheet with numbers")
    return contents


def _holds_values(rows: list[Row]) -> bool:
    """Any number or formula; or states or numbers with units, in most of the cells."""
    cells = [cell for _, cells in rows for cell in cells if cell]
    if any(is_number(cell) or cell.startswith("=") for cell in cells):
        return True
    return 2 * sum(is_state(cell) or quantity(cell) is not None for cell in cells) > len(cells)


def _new_sheets(path: str, layout: Layout) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(part.file_size for part in archive.infolist()), MOST_TEXT_BYTES, "bytes once unpacked")
        has_formulas = any(_FORMULA.search(archive.read(part)) for part in archive.namelist() if "worksheets/" in part)
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) is not None
    with ExitStack() as stack:

        def opened(data_only: bool) -> Any:  # noqa: ANN401
            file = stack.enter_context(open(path, "rb"))
            return stack.enter_context(closing(openpyxl.load_workbook(file, read_only=True, data_only=data_only)))

        books = [opened(data_only=True), *([opened(data_only=False)] if has_formulas else [])]
        for name in selected(path, "sheet", [sheet.title for sheet in books[0].worksheets], layout):
            values, *formulas = (book[name] for book in books)
            for sheet in (values, *formulas):
                sheet.reset_dimensions()  # some writers state wrong ones
            if formulas:
                yield name, _with_formulas(path, values, formulas[0], stale)
            else:
                yield name, _rows(path, values.iter_rows(values_only=True))


def _with_formulas(path: str, values: Any, formulas: Any, stale: bool) -> list[Row]:  # noqa: ANN401
    """A formula without a stored value stands as its text. Some writers store 0 for all, and ask to recalculate."""

    def sheet(zero_is_none: bool) -> Iterator[list[object]]:
        for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
            row = []
            for cell, source in zip(stored, written, strict=True):
                value = cell.value
                if source.data_type == "f":
                    results.add(value)
                    if (value is None and cell.data_type not in ("s", "str")) or zero_is_none:
                        value = source.value if isinstance(source.value, str) else "={…}"
                row.append(value)
            yield row

    results: set[object] = set()
    rows = _rows(path, sheet(zero_is_none=False))
    return _rows(path, sheet(zero_is_none=True)) if stale and results == {0} else rows


def _old_sheets(path: str, layout: Layout) -> Sheets:
    xlrd = extra("xlrd", "formats", path)

    def value(cell: Any) -> object:  # noqa: ANN401
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    with xlrd.open_workbook(path, on_demand=True, logfile=io.StringIO()) as book:  # or it prints to standard output
        for name in selected(path, "sheet", book.sheet_names(), layout):
            rows = list(book.sheet_by_name(name).get_rows())
            if empty := sum(cell.ctype == xlrd.XL_CELL_TEXT and not cell.value for row in rows for cell in row):
                warn(
                    f"{path}, sheet {name!r}: {empty} cells hold an empty text, and are read as gaps; if they are "
                    "formulas without a stored value, open the file in a spreadsheet program and save it"
                )
            yield name, _rows(path, (map(value, row) for row in rows))


def _rows(path: str, sheet: Iterable[Iterable[object]]) -> list[Row]:
    rows, width = [], 0
    for number, values in enumerate(sheet, start=1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            width = max(width, len(cells))
            check_size(path, number * width, MOST_CELLS, "cells or more")
        rows.append((number, cells))
    return [(number, cells and cells + [""] * (width - len(cells))) for number, cells in rows]


def _text(value: object) -> str:
    """As a text file would hold it."""
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, int | float):
        return str(int(value)) if float(value).is_integer() else repr(value)
    return "" if value is None else with_plain_signs(str(value)).strip()
