"""Tables whose times repeat: long ones, with a row for each channel and time, and panels of several entities."""

import re
from itertools import combinations, islice

from jaxvbnet._data.dates.texts import is_date
from jaxvbnet._data.readers import names as says
from jaxvbnet._data.readers.cells import is_number
from jaxvbnet._data.readers.clock import with_years_filled
from jaxvbnet._data.readers.clock_columns import evident_clocks
from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Table
from jaxvbnet._data.readers.tidying.codes import codes_of, combined, repeats
from jaxvbnet._data.readers.tidying.pivot import pivoted
from jaxvbnet._data.readers.tidying.remarks import holds_texts
from jaxvbnet._data.readers.tidying.spellings import with_one_spelling
from jaxvbnet._data.readers.tidying.values import holds_states
from jaxvbnet._data.timeline import FEWEST_SAMPLES, is_time_name
from jaxvbnet._errors import InputError, listing

_MOST_LABELS = 10  # columns whose combinations are tried
_FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*")


def widened(table: Table, layout: Layout, markers: list[str]) -> tuple[Table, list[str]]:
    """The table with a column for each channel, and the columns that mark its experiments."""
    if layout.long is not None and len(layout.long) == 1:
        raise InputError("--long takes the column of names and that of values, such as --long sensor,value")
    detect = layout.experiment is None
    sure = [name for name in markers if not (detect and says.is_channel_name(name))]  # "series" can name either
    settled = {*layout.named, *layout.nodes, *table.inputs, *sure}
    free = [name for name in table.names if name not in settled]
    labels = [name for name in free if _is_label(table, name)]
    if not labels and not layout.long:
        return table, markers
    rest = [name for name in free if name not in labels]
    clocks = _clocks(table, rest) if layout.time is None else list(layout.time)
    table = with_years_filled(table, clocks)
    if clocks:
        table = with_one_spelling(table, [*sure, *labels, *(layout.long or ())[:-1]], clocks)
    if layout.long:
        *names, value = layout.long
        markers = sure + (_needed(table, [*sure, *clocks, *names], labels) if clocks and detect else [])
        return pivoted(table, markers, clocks, names, value), markers

    needed = _needed(table, [*sure, *clocks], labels) if clocks else []
    names = [name for name in needed or labels if says.is_channel_name(name) and len(set(table.cells(name))) > 1][:1]
    values = [name for name in rest if name not in clocks]
    found = (
        _value_column(table, values, needed or names, bool(needed))
        if layout.long is None and (needed or names)
        else None
    )
    if found and not needed and not (says.is_value_name(found) or holds_texts(table, names[0])):
        found = None  # a node called "signal" that has few values
    names = names or (needed if found and len(needed) == 1 else [])
    entities = [name for name in needed if name not in names]
    if found and names and (detect or not entities):
        return pivoted(table, sure + entities, clocks, names, found), sure + entities
    if not needed or not detect or set(needed) <= set(markers):
        return table, markers
    if layout.long is None and (names or found):
        name = (names or needed)[-1]
        raise InputError(
            f"{table.path} has a row for each time and {listing(needed)}. If {name!r} names the nodes, pass it with "
            f"the column of their values, as in --long {name},{found or (values or ['VALUE'])[0]}; "
            f"if it marks experiments, pass --experiment {','.join(needed)}"
        )
    return table, sure + needed


def _is_label(table: Table, name: str) -> bool:
    """Whether the column can tell channels or entities apart: few values, that are words or are named like keys."""
    if name in table.labels:
        return True
    keyed = says.is_channel_name(name) or says.is_entity_name(name)
    if not keyed and (says.tells_time(name) or not holds_texts(table, name)):
        return False
    distinct = set(table.cells(name))
    few = len(distinct) * FEWEST_SAMPLES <= len(table.lines)
    return few and not any(map(_FRACTION.fullmatch, distinct)) and not holds_states(table, name)


def _clocks(table: Table, candidates: list[str]) -> list[str]:
    """Those that the rows of one time share: a count of the rows is not among them."""

    def is_shared(name: str) -> bool:
        return 4 * repeats(codes_of(table, [name])) >= len(table.lines)

    evident = evident_clocks(table, candidates)
    certain = [
        name for name in evident if name in table.clocks or is_time_name(name) or is_date(table.first_text(name))
    ]
    if clocks := list(filter(is_shared, evident)) or certain:
        return certain if certain and not set(certain) & set(clocks) else clocks
    return [name for name in candidates if says.tells_time(name) and is_shared(name)][:1]


def _needed(table: Table, keys: list[str], labels: list[str]) -> list[str]:
    """The fewest labels that tell apart the rows that `keys` do not. A few repeated rows are left to be named later."""
    given = codes_of(table, keys)
    if 4 * (before := repeats(given)) < len(table.lines):
        return []
    labels = sorted(labels, key=lambda name: (not says.is_channel_name(name), is_number(table.first_text(name))))
    codes = {name: codes_of(table, [name]) for name in labels[:_MOST_LABELS]}
    if (least := repeats(combined(given, *codes.values()))) > 0.9 * before:
        return []
    sets = (list(subset) for size in range(1, len(codes) + 1) for subset in combinations(codes, size))
    return next(
        subset for subset in sets if repeats(combined(given, *map(codes.__getitem__, subset))) <= least + before // 100
    )


def _value_column(table: Table, values: list[str], labels: list[str], times_repeat: bool) -> str | None:
    """The one that is named so, or else the only one that is no text, count, flag or fixed fact about each label."""
    named = [name for name in values if says.is_value_name(name)]
    if len(named) == 1 and times_repeat and (any(map(says.is_channel_name, labels)) or "val" in named[0].lower()):
        return named[0]
    kinds = codes_of(table, labels)
    varying = (
        name
        for name in values
        if name
        and not (says.is_remark_name(name) or says.is_counter_name(name) or holds_texts(table, name))
        and repeats(combined(kinds, codes_of(table, [name]))) < repeats(kinds)
    )
    first_two = list(islice(varying, 2))
    return first_two[0] if len(first_two) == 1 else None
