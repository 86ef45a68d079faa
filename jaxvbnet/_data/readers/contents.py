"""What one file holds."""

from dataclasses import dataclass, field

from jaxvbnet._data.readers.layout import Layout
from jaxvbnet._data.readers.table import Table
from jaxvbnet._errors import InputError, listing


@dataclass
class Contents:
    tables: list[Table] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # sheets or variables that hold no recording
    turned: bool = False  # rows were found to be nodes


def selected(path: str, kind: str, names: list[str], layout: Layout) -> list[str]:
    if unknown := [name for name in layout.select or () if name not in names]:
        raise InputError(f"{path} has no {kind} {listing(unknown)}; it has {listing(names, 20)}")
    return names if layout.select is None else list(dict.fromkeys(layout.select))
