"""Tables that are safe to open in a spreadsheet."""

from typing import TextIO

import pandas as pd

from jaxvbnet._files.table import is_number


def write_links(links: pd.DataFrame, file: TextIO) -> None:
    names = {column: links[column].map(_as_text) for column in ("source", "target")}
    links.assign(**names).to_csv(file, index=False, float_format="%.6g", lineterminator="\n")


def _as_text(name: str) -> str:
    """An apostrophe keeps a name from being run as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) and not is_number(name) else name
