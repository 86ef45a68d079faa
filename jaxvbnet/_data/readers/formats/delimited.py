"""From the bytes of a CSV or TSV file to rows of cells: encoding, separator and comments."""

import codecs
import csv
import os
import re
from itertools import takewhile

from jaxvbnet._data.readers.cells import with_plain_signs
from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.formats.grid import tables_of
from jaxvbnet._data.readers.formats.margins import Row
from jaxvbnet._data.readers.guards import MOST_TEXT_BYTES, check_size
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._errors import InputError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_SEPARATORS = "\t;|, "  # in order of preference: a comma can be a decimal mark, and a space part of a date
_DECLARED = re.compile(rf"sep=([{_SEPARATORS}])(?=\n)", re.IGNORECASE)  # Excel's first line
_COMMENT = re.compile(r"#+(?: +|$)|// *")
_LEADING_COMMENT = re.compile(r"(?!#N/A|#[A-Z/0]+[!?]|#[\t;|,])[#%!*]+ *|;+ +(?=[^\W\d][^;]*$)")
_BEGINS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d")
_LONG_LINE = 4 * 10**6  # bytes


def read_delimited(path: str, layout: Layout) -> Contents:
    rows, comments = _rows(path, _text(path, layout))
    return Contents(tables_of(path, rows, layout, comments))


def _text(path: str, layout: Layout) -> str:
    check_size(path, os.path.getsize(path), MOST_TEXT_BYTES, "bytes")
    with open(path, "rb") as file:
        raw = file.read(MOST_TEXT_BYTES + 1) if not os.path.isfile(path) else file.read()
    check_size(path, len(raw), MOST_TEXT_BYTES, "bytes or more")
    _check_lines(path, raw, bool(layout.transpose))
    given = next((name for mark, name in _MARKS if raw.startswith(mark)), layout.encoding)
    encoding = given or _guessed_encoding(raw)
    not_text = f"is not {encoding} text; save it as CSV or TSV, or name its encoding with --encoding"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this {not_text}") from error
    except (LookupError, UnicodeError) as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    if "\0" in text:
        raise InputError(f"{path} {not_text}")
    if not given and encoding == "cp1252":
        warn(f"{path} is not UTF-8, and was read as cp1252; if its names look wrong, name its encoding with --encoding")
    text = re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    return with_plain_signs(text)


def _check_lines(path: str, raw: bytes, transposed: bool) -> None:
    """Before anything is split. With rows as nodes, lines may be long if there are several."""
    for start in range(0, len(raw) - _LONG_LINE + 1, _LONG_LINE):
        if any(raw.find(end, start, start + _LONG_LINE) >= 0 for end in (b"\n", b"\r")):
            continue
        if not any(raw.find(end, 0, len(raw) - 8) >= 0 for end in (b"\n", b"\r")):
            raise InputError(
                f"{path} has {len(raw) / 1e6:,.0f} MB on one line; rows must be samples, so put each on a line "
                "of its own, or check that the file is CSV and has kept its line breaks"
            )
        if not transposed:
            line = (raw.count(b"\n", 0, start) or raw.count(b"\r", 0, start)) + 1
            raise InputError(
                f"{path}, line {line} is over {_LONG_LINE // 10**6} MB long; rows must be samples, so pass "
                "--transpose if its rows are nodes, or check that the file has kept its line breaks"
            )
        return


def _guessed_encoding(raw: bytes) -> str:
    """Digits in UTF-16 have a zero in every second byte. A code page changes only names, never numbers.

    Detectors of encodings judge by the look of prose, and garble the names of some tables in plain UTF-8.
    """
    start = raw[:4096]
    for name, high_bytes in [("utf-16-le", start[1::2]), ("utf-16-be", start[::2])]:
        if 2 * high_bytes.count(0) > len(high_bytes):
            return name
    try:
        raw.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _rows(path: str, text: str) -> tuple[list[Row], dict[int, list[str]]]:
    """Split on the first separator that most lines hold. Comments come apart, by line."""
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    lines = text.split("\n")
    remarks = _comments(lines)
    for number in remarks:
        lines[number - 1] = ""
    sample = [re.sub('"[^"]*"', "", line[:10_000]).strip(" ") for line in lines[-1000:] if line.strip()]
    numeric = [place for place, line in enumerate(sample) if _BEGINS_AS_NUMBER.match(line)]
    sample = sample[max(numeric[0] - 1, 0) :] if len(numeric) >= 4 else sample  # a preamble can outnumber the table
    separator = next((mark for mark in _SEPARATORS if 2 * sum(mark in line for line in sample) > len(sample)), ",")
    separator = declared[1] if declared else separator
    reader = csv.reader(
        ((line.strip(" ") if separator == " " else line) + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quote left open?") from error
    comments = {number: _split(remark, separator) for number, remark in remarks.items()}
    return [(line, cells if any(cells) else []) for line, cells in rows if line not in comments], comments


def _comments(lines: list[str]) -> dict[int, str]:
    """Without their marks, by the number of the line."""
    comments = {number: line[mark.end() :] for number, line in enumerate(lines, 1) if (mark := _COMMENT.match(line))}
    leading = list(takewhile(lambda line: not line or _LEADING_COMMENT.match(line), lines))
    if leading and re.search(r"[\t;|,]", leading[-1]):
        leading.pop()  # it may be a header that begins with "% humidity"
    for number, line in enumerate(leading, start=1):
        if mark := _LEADING_COMMENT.match(line):
            comments[number] = line[mark.end() :]
    return comments


def _split(line: str, separator: str) -> list[str]:
    try:
        return [
            cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return []
