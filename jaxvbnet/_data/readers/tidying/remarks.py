"""Columns that say something about the samples, and are no channel."""

from collections.abc import Collection

import numpy as np

from jaxvbnet._data.readers.cells import is_missing, is_state, is_text
from jaxvbnet._data.readers.clock_columns import Runs
from jaxvbnet._data.readers.names import is_quality_name, is_remark_name
from jaxvbnet._data.readers.table import Table
from jaxvbnet._data.readers.tidying.flags import holds_codes, with_flags_applied
from jaxvbnet._data.readers.tidying.values import holds_states
from jaxvbnet._errors import InputError, listing, warn


def without_remarks(table: Table, settled: Collection[str]) -> Table:
    """Leave out the columns that are named like remarks or flags and hold such, or that hold a text now and then."""

    def is_remark(name: str) -> bool:
        if holds_codes(table, name):
            return True
        if isinstance(table.columns[name], np.ndarray) or holds_states(table, name):
            return False
        if not is_remark_name(name) and not _is_prose(table.first_text(name)):
            return False
        present = [cell for cell in table.cells(name) if not is_missing(cell)]
        texts = sum(map(is_text, present))
        if is_remark_name(name):  # a remark may begin with a number, as in "2 filters changed"
            return not present or 2 * texts > len(present) or not any(map(_may_be_number, present))
        return 2 * len(present) <= len(table.lines) and all(map(_is_prose, present))

    kept = {*settled, *table.clocks, *table.labels}
    names = [name for name in table.names if name not in kept and is_remark(name)]
    flagged = with_flags_applied(_noting_left_out(table, names), list(filter(is_quality_name, names)))
    return flagged.dropping(names)


def without_texts(table: Table, candidates: list[str], runs: Runs, timed: bool) -> Table:
    """Leave out the other columns without a single number, unless they could mark experiments."""
    texts = [name for name in candidates if holds_texts(table, name)]
    varying, scarce = [], len(candidates) - len(texts) < 2  # as in a list of edges
    for name in texts:
        cells = np.array(table.cells(name))
        changes = sum(int(np.sum(cells[run][1:] != cells[run][:-1])) for run in runs)
        if changes and not timed and (scarce or changes < len(set(cells)) < len(cells) / 2):
            raise InputError(
                f"{table.place(0, name)}: {table.first_text(name)!r} is not a finite number; leave the column out "
                "with --ignore, or pass it to --experiment if it marks the experiments"
            )
        varying += [name] * bool(changes)
    if varying:
        warn(f"{table.path}: columns of text are left out: {listing(varying)}; to use one, code it as numbers")
    return _noting_left_out(table, texts).dropping(texts)


def holds_texts(table: Table, name: str) -> bool:
    if not is_text(table.first_text(name)) or holds_states(table, name):
        return False
    distinct = {cell for cell in table.cells(name) if not is_missing(cell)}
    mostly_states = 2 * sum(map(is_state, table.cells(name))) > len(table.lines)  # then the others are errors
    return all(map(is_text, distinct)) and not mostly_states


def _may_be_number(cell: str) -> bool:
    return len(cell.split()) < 3 and not _is_prose(cell)


def _is_prose(cell: str) -> bool:
    return is_text(cell) or _is_sentence(cell)


def _is_sentence(cell: str) -> bool:
    return sum(word.isalpha() and len(word) > 2 for word in cell.split()) > 1


def _noting_left_out(table: Table, names: list[str]) -> Table:
    if not names:
        return table
    return table.noting(f"left out the column{'s' * (len(names) > 1)} {listing(names, 4)}")
