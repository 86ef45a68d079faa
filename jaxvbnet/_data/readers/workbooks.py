"""Excel workbooks: a table for each sheet that holds numbers."""

import datetime
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from jaxvbnet._data.readers.contents import Contents, selected
from jaxvbnet._data.readers.grid import Row, tables_of
from jaxvbnet._data.readers.guards import MOST_CELLS, MOST_TEXT_BYTES, check_size, reading_as
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import is_number
from jaxvbnet._errors import InputError, extra

Sheets = Iterator[tuple[str, list[Row]]]


def read_workbook(path: str, layout: Layout) -> Contents:
    with reading_as(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        sheets = dict((_new_sheets if zipfile.is_zipfile(path) else _old_sheets)(path, layout))
    contents = Contents()
    for name, rows in sheets.items():
        if layout.select is None and not any(is_number(cell) for _, cells in rows for cell in cells):
            contents.skipped.append(name)
            continue
        for table in tables_of(f"{path}, sheet {name!r}", rows, layout, {}):
            contents.tables.append(table if layout.transpose else replace(table, words=("row", "column")))
    if not contents.tables:
        raise InputError(f"{path} has no sheet with numbers")
    return contents


def _new_sheets(path: str, layout: Layout) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(part.file_size for part in archive.infolist()), MOST_TEXT_BYTES, "bytes once unpacked")
    with open(path, "rb") as file, closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        for name in selected(path, "sheet", [sheet.title for sheet in book.worksheets], layout):
            book[name].reset_dimensions()  # some writers state wrong ones
            yield name, _rows(path, book[name].iter_rows(values_only=True))


def _old_sheets(path: str, layout: Layout) -> Sheets:
    xlrd = extra("xlrd", "formats", path)

    def value(cell: Any) -> object:  # noqa: ANN401
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    with xlrd.open_workbook(path, on_demand=True) as book:
        for name in selected(path, "sheet", book.sheet_names(), layout):
            yield name, _rows(path, (map(value, row) for row in book.sheet_by_name(name).get_rows()))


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
    return "" if value is None else str(value).strip()
