"""From the bytes of a CSV or TSV file to a table: encoding, separator, title, header and blank lines."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np

from jaxvbnet._errors import InputError, listing
from jaxvbnet._recordings.clock import is_date
from jaxvbnet._recordings.table import Table, is_number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_SEPARATORS = "\t;|, "  # in order of preference: a comma can be a decimal mark, and a space part of a date
_COMMENT = re.compile(r"^#+(?: +|$)", re.MULTILINE)
_NOT_A_NAME = re.compile(r"[-+]?(nan|inf|infinity)|n/a|null|#.+", re.IGNORECASE)

Row = tuple[int, list[str]]  # a line's number and its cells; none for a blank line


def read_table(path: str, encoding: str | None, header: bool | None) -> Table:
    rows, comments = _rows(path, _text(path, encoding))
    start = next((place for place, (_, cells) in enumerate(rows) if not _is_title(cells, rows)), len(rows))
    titles, rows = [row for row in rows[:start] if row[1]], rows[start:]
    if not rows:
        raise InputError(f"{path} holds no data")

    line, first = rows[0]
    if header is not False and not any(map(_is_word, first)):
        above = comments.get(line - 1, [])
        if len(above) == len(first) and all(map(_is_word, above)):  # the header that NumPy writes
            rows, first = [(line - 1, above), *rows], above
        elif titles and header is None:
            raise InputError(
                f"{path}, line {line} has {len(first)} cells, more than the names in line {titles[-1][0]}; "
                "if that line is only a title, pass --no-header"
            )
    if header is None:
        header = _is_header(path, rows)
    names = first if header else [f"y{column}" if cell else "" for column, cell in enumerate(first)]
    body = [(line, [] if header and cells == first else cells) for line, cells in rows[header:]]
    filled = [place for place, (_, cells) in enumerate(body) if cells]
    if not filled:
        raise InputError(f"{path} has a header but no data")

    continues = np.diff(filled) == 1
    if not continues.any():  # double spacing, not experiments of one sample
        continues = np.diff(filled) <= 2
    names, cells = _aligned(path, names, [body[place] for place in filled])
    return Table(path, names, cells, np.array([body[place][0] for place in filled]), continues)


def _text(path: str, encoding: str | None) -> str:
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding or "utf-8")
    not_text = f"is not {encoding} text; save it as CSV or TSV, or name its encoding with --encoding (cp1252, say)"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this {not_text}") from error
    except (LookupError, UnicodeError) as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    if "\0" in text:
        raise InputError(f"{path} {not_text}")
    text = re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def _rows(path: str, text: str) -> tuple[list[Row], dict[int, list[str]]]:
    """Split on the first separator that most lines hold. Comments come apart, by line."""
    commented = {number for number, line in enumerate(text.split("\n"), start=1) if _COMMENT.match(line)}
    text = _COMMENT.sub("", text)
    sample = [line for number, line in enumerate(text.split("\n", 1000)[:1000], start=1) if number not in commented]
    lines = [re.sub('"[^"]*"', "", line).strip(" ") for line in sample if line.strip()]
    separator = next((mark for mark in _SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)), ",")
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; is a quote left open?") from error
    comments = {line: cells for line, cells in rows if line in commented}
    return [(line, cells if any(cells) else []) for line, cells in rows if line not in commented], comments


def _is_title(cells: list[str], rows: list[Row]) -> bool:
    """Whether a leading line is blank, or text that fills under half of the table's width."""
    widths = Counter(sum(map(bool, later)) for _, later in rows[:200] if later)
    texts = [cell for cell in cells if cell]
    if not texts:
        return True
    width = widths.most_common(1)[0][0]
    row_names = len(cells) == width == 2 and not cells[0]  # the header over an unnamed index and one node
    return 2 * len(texts) <= width and not row_names and not any(map(is_number, texts))


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell) and not is_date(cell)


def _is_header(path: str, rows: list[Row]) -> bool:
    line, first = rows[0]
    later = [cells for _, cells in rows[1:200] if cells]
    words = list(filter(_is_word, first))
    numbers = [cell for cell in first if is_number(cell)]
    whole = all(cell.isdigit() for cell in numbers) and len(set(numbers)) == len(numbers)
    missing = any(cell == "NA" or _NOT_A_NAME.fullmatch(cell) for cell in words)
    if words and not (missing and numbers) and (whole or len(words) > len(numbers)):
        return True
    fractions = any(is_number(cell) and not cell.lstrip("-").isdigit() for cells in later for cell in cells)
    if words or (whole and fractions):
        raise InputError(f"{path}, line {line} could be names or data; say which with --header or --no-header")
    return False


def _aligned(path: str, names: list[str], body: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Check that the rows fit the header, and drop the empty columns that a trailing separator leaves."""
    width = max(column for column, name in enumerate(names) if name) + 1 if any(names) else 0
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{path}, line {line} has {len(cells)} cells where {width} are expected")
    kept = [column for column in range(width) if names[column] or any(cells[column] for _, cells in body)]
    names = [names[column] for column in kept]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path} has more than one column named {listing(repeated)}")
    return names, [[cells[column] for column in kept] for _, cells in body]
