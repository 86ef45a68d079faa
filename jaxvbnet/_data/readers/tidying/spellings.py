"""One name that was typed in several ways."""

import unicodedata
from collections import Counter

from jaxvbnet._data.readers.table import Table
from jaxvbnet._data.readers.tidying.codes import codes_of, repeats
from jaxvbnet._errors import listing


def with_one_spelling(table: Table, labels: list[str], keys: list[str]) -> Table:
    """The commonest, for labels that differ in case, spaces or a final period. Two that share `keys` are two names."""
    for name in labels:
        usual: dict[str, str] = {}
        meant = {cell: usual.setdefault(_plain(cell), cell) for cell, _ in Counter(table.cells(name)).most_common()}
        if not (odd := [cell for cell in meant if meant[cell] != cell]):
            continue
        merged = table.with_columns({name: [meant[cell] for cell in table.cells(name)]})
        if repeats(codes_of(merged, [*keys, *labels])) == repeats(codes_of(table, [*keys, *labels])):
            table = merged.noting(f"read {listing(odd, 4)} as {listing([meant[cell] for cell in odd], 4)}")
    return table


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().rstrip(".").split())
