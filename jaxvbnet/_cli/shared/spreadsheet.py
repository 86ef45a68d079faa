"""Tables that are safe to open in a spreadsheet."""

from typing import Any, TextIO

import pandas as pd

from jaxvbnet._data.readers.cells import is_number


def write_table(table: pd.DataFrame, file: TextIO, digits: int = 6) -> None:
    safe = table.rename(columns=_as_text)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(place, list(map(_as_text, table.iloc[:, place])))
    safe.to_csv(file, index=False, float_format=f"%.{digits}g", lineterminator="\n")


def _as_text(name: Any) -> Any:  # noqa: ANN401
    """An apostrophe keeps a name from being run as a formula."""
    risky = isinstance(name, str) and name.startswith(("=", "+", "-", "@")) and not is_number(name)
    return f"'{name}" if risky else name
