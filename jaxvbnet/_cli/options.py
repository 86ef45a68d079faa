"""Options that several commands take, and the types of their values."""

import argparse
import csv
from contextlib import suppress

Group = argparse._ArgumentGroup  # noqa: SLF001

QUIET = "no progress or summary, only warnings and errors"
LIKE = "use the dynamics and offsets of this experiment of the result, counted from 0"


def add_columns(command: argparse.ArgumentParser) -> Group:
    group = command.add_argument_group("columns")
    group.add_argument("--ignore", type=names, action="extend", default=[], metavar="A,B", help="columns to leave out")
    time = group.add_mutually_exclusive_group()
    time.add_argument("--time", type=names, metavar="NAME", help="the time column (default: detected)")
    time.add_argument("--no-time", dest="time", action="store_const", const=[], help="no column holds the time")
    marker = group.add_mutually_exclusive_group()
    marker.add_argument(
        "--experiment", type=names, metavar="NAME", help="the column that marks the experiments (default: detected)"
    )
    marker.add_argument("--no-experiment", dest="experiment", action="store_const", const=[], help="no column does")
    long = group.add_mutually_exclusive_group()
    long.add_argument(
        "--long", type=names, metavar="NAME,VALUE", help="the columns of a long table (default: detected)"
    )
    long.add_argument("--no-long", dest="long", action="store_const", const=[], help="the table is not long")
    return group


def add_format(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("format")
    group.add_argument("--select", type=names, metavar="A,B", help="the sheets or variables to read (default: all)")
    group.add_argument("--missing", type=names, default=[], metavar="A,B", help="codes, such as --missing=-9999,n.d.")
    group.add_argument("--transpose", action=argparse.BooleanOptionalAction, help="whether rows are nodes")
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row holds names (default: detected)",
    )
    group.add_argument("--encoding", metavar="NAME", help="for files without a byte-order mark (default: detected)")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark (default: detected)")
    group.add_argument("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y (default: detected)")


def names(text: str) -> list[str]:
    """Names between commas; one that holds a comma goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True)) or [""]]


def count(text: str) -> int:
    if not text.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def share(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number between 0 and 1")
