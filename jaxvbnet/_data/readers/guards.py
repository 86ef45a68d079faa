"""Refusing a file cleanly: one that is too large, by its size or its header alone, or damaged."""

from collections.abc import Iterator
from contextlib import contextmanager

from jaxvbnet._data.containers.axes import MOST_NODES_A_SAMPLE
from jaxvbnet._errors import InputError

MOST_TEXT_BYTES = 10**9  # of a text file, or of a workbook once unpacked
MOST_CELLS = 5 * 10**7  # of a workbook
MOST_NUMBERS = 5 * 10**8  # of arrays and Parquet
_MANY_COLUMNS = 20_000  # fewer are read quickly in any case


def check_width(path: str, columns: int, rows: int) -> None:
    """Before any work on each column of a table that could never be used."""
    if columns > max(_MANY_COLUMNS, MOST_NODES_A_SAMPLE * rows):
        raise InputError(
            f"{path} has {columns:,} columns but only {rows:,} row{'s' * (rows > 1)}; rows must be samples, "
            "so pass --transpose if its rows are nodes"
        )


def check_size(path: str, size: int, most: int, unit: str) -> None:
    if size > most:
        remedy = "keep fewer samples or columns" + ", or save it as Parquet or .npy" * (most != MOST_NUMBERS)
        raise InputError(f"{path} holds {size:,} {unit}, and at most {most:,} are read; {remedy}")


@contextmanager
def reading_as(path: str, kind: str) -> Iterator[None]:
    """A library's parser can raise anything on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as {kind}: {error or type(error).__name__}") from error
