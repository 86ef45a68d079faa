"""From the bytes of a CSV or TSV file to rows of cells: encoding, separator and comments."""

import codecs
import csv
import io
import os
import re

from jaxvbnet._data.readers.contents import Contents
from jaxvbnet._data.readers.grid import Row, tables_of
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
_COMMENT = re.compile(r"^#+(?: +|$)", re.MULTILINE)


def read_delimited(path: str, layout: Layout) -> Contents:
    rows, comments = _rows(path, _text(path, layout.encoding))
    return Contents(tables_of(path, rows, layout, comments))


def _text(path: str, encoding: str | None) -> str:
    check_size(path, os.path.getsize(path), MOST_TEXT_BYTES, "bytes")
    with open(path, "rb") as file:
        raw = file.read(MOST_TEXT_BYTES + 1) if not os.path.isfile(path) else file.read()
    check_size(path, len(raw), MOST_TEXT_BYTES, "bytes or more")
    given = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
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
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def _guessed_encoding(raw: bytes) -> str:
    """Digits in UTF-16 have a zero in every second byte. A code page changes only names, never numbers."""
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
    commented = {number for number, line in enumerate(text.split("\n"), start=1) if _COMMENT.match(line)}
    text = _COMMENT.sub("", text)
    sample = [line for number, line in enumerate(text.split("\n", 1000)[:1000], start=1) if number not in commented]
    lines = [re.sub('"[^"]*"', "", line).strip(" ") for line in sample if line.strip()]
    separator = next((mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)), ",")
    separator = declared[1] if declared else separator
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quote left open?") from error
    comments = {line: cells for line, cells in rows if line in commented}
    return [(line, cells if any(cells) else []) for line, cells in rows if line not in commented], comments
