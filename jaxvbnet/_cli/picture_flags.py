"""The options for pictures and reports. Like the rest of the grammar, this imports nothing heavy."""

import argparse

Options = argparse._ActionsContainer  # a command, or a group of its options  # noqa: SLF001


def add_positions(command: Options) -> None:
    command.add_argument("--positions", metavar="FILE", help="for the graph: a CSV file of each node's name, x and y")


def add_report_options(command: Options) -> None:
    add_positions(command)
    command.add_argument(
        "--held-out", nargs="+", default=[], metavar="FILE", help="new recordings, for the report's predictions"
    )
