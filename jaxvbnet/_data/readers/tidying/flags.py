"""Quality flags: a value that one plainly calls bad becomes a gap."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from jaxvbnet._data.readers.cells import is_missing
from jaxvbnet._data.readers.names import is_flag_name, is_quality_name
from jaxvbnet._data.readers.table import Column, Table

KEPT = "flagged values are kept unless their flag says 'bad'; to leave one out, write that or empty its cell"

_MOST_CODES = 10
_GOOD = re.compile(r"(good|ok|okay|valid|pass(ed)?|normal|accepted|approved)\b.*", re.IGNORECASE)
_BAD = re.compile(r"(bad|invalid|rejected)(?![a-z]).*", re.IGNORECASE)
_FAILED = re.compile(r"(err(or)?|fail(ed|ure)?|fault(y)?)(?![a-z]).*", re.IGNORECASE)
_ROLE = re.compile(r"(?:^|[ _.-])(?:(?:data[ _.]?)?quality|flag|status|qc|qa|qf|code)s?(?=$|[ _.-])", re.IGNORECASE)


def holds_codes(table: Table, name: str) -> bool:
    """Whether it is a flag in a few whole numbers. A bare "quality" can be a rating, unless it mostly has one value."""
    sure, subject = is_flag_name(name), _subject(name)
    if not sure and (not is_quality_name(name) or "status" in name.lower() or name.lower() == "flag"):
        return False
    counts = Counter(table.cells(name))
    if len(counts) > _MOST_CODES or any(cell.strip("0").partition(".")[2] for cell in counts):
        return False
    if sure or subject:
        return sure or subject in map(str.casefold, table.names)
    return 2 * max(counts.values()) > len(table.lines)


def with_flags_applied(table: Table, flags: list[str]) -> Table:
    """`flow_qc` speaks of the column `flow`. A plain `quality` speaks of its row, whose channels are not yet known."""
    columns = {name.casefold(): name for name in table.names}
    unclear = False
    for flag in flags:
        subject, bad = _subject(flag), _is_bad(table, flag)
        if subject and subject not in columns:
            bad[:] = False
        others = {cell for cell, gone in zip(table.cells(flag), bad, strict=True) if not gone}
        doubtful = any(not is_missing(cell) and not _GOOD.fullmatch(cell) for cell in others)
        unclear |= doubtful and len(set(table.cells(flag))) > 1
        if not bad.any():
            continue
        if subject:
            table = table.with_columns({columns[subject]: _emptied(table.columns[columns[subject]], bad)})
        else:
            table = replace(table, bad_lines=(*table.bad_lines, *table.lines[bad].tolist()))
        table = table.noting(f"gaps where {flag!r} says {table.cells(flag)[int(bad.argmax())]!r} or the like")
    return table.noting(KEPT) if unclear else table


def without_bad_lines(table: Table, channels: Iterable[str]) -> Table:
    if not table.bad_lines:
        return table
    bad = {name: np.isin(table.own_lines.get(name, table.lines), table.bad_lines) for name in channels}
    return table.with_columns({name: _emptied(table.columns[name], flagged) for name, flagged in bad.items()})


def _subject(flag: str) -> str:
    return _ROLE.sub("", flag).strip(" _.-").casefold()


def _is_bad(table: Table, flag: str) -> Bool[np.ndarray, " row"]:
    """A status of "fault" may be the machine's, and measured well."""
    forms = [_BAD] if "status" in flag.lower() else [_BAD, _FAILED]
    words = {cell for cell in set(table.cells(flag)) if any(form.fullmatch(cell) for form in forms)}
    return np.array([cell in words for cell in table.cells(flag)])


def _emptied(column: Column, rows: Bool[np.ndarray, " row"]) -> Column:
    if isinstance(column, np.ndarray):
        return np.where(rows, np.nan, column)
    return ["" if gone else cell for cell, gone in zip(column, rows, strict=True)]
