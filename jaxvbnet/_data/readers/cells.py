"""What a cell of text holds."""

import re

from jaxvbnet._data.dates.texts import is_date

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>", "missing"])
_PAIRS = "false/true off/on no/yes n/y closed/open falsch/wahr faux/vrai nein/ja"
STATES = {word: value for pair in _PAIRS.split() for value, word in enumerate(pair.split("/"))}
NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
GROUPED = {  # by the decimal mark
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_ANY_NUMBER = re.compile("|".join(form.pattern for form in (NUMBER, *GROUPED.values())))
_UNIT_AFTER = re.compile(
    rf"(?P<number>{_ANY_NUMBER.pattern}) ?(?P<unit>(?![eE][-+]?\d)[^-+\d\s.,:/'’．，]\S*( [^\d\s]+)?)"
)
_UNIT_BEFORE = re.compile(rf"(?P<sign>-?)(?P<unit>[$€£¥]|EUR|USD|GBP|CHF|JPY) ?(?P<number>{_ANY_NUMBER.pattern})")
_SPOILT_NUMBER = re.compile(r"[-+<>~≤≥(]* ?[.,$€£¥]?\d|[=#]|[-+]?inf(inity)?$", re.IGNORECASE)


def with_plain_signs(text: str) -> str:
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ").replace("\u202f", " ")


def is_number(cell: str) -> bool:
    return _ANY_NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_state(cell: str) -> bool:
    """A single letter is far more often a name."""
    return len(cell) > 1 and cell.lower() in STATES


def is_word(cell: str) -> bool:
    return bool(cell) and not is_number(cell) and not is_date(cell)


def is_value(cell: str) -> bool:
    """A number, with or without a unit, a date or a state."""
    return bool(cell) and (not is_word(cell) or is_state(cell) or quantity(cell) is not None)


def is_text(cell: str) -> bool:
    """Words, and no attempt at a number such as <0.5, #DIV/0! or a formula."""
    return not is_missing(cell) and not _SPOILT_NUMBER.match(cell) and not is_date(cell)


def quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell like 21.5 °C, 40% or $12."""
    match = None if is_number(cell) else _UNIT_AFTER.fullmatch(cell) or _UNIT_BEFORE.fullmatch(cell)
    return match and (match.groupdict().get("sign", "") + match["number"], match["unit"])
