"""Their grammar."""

import argparse
from collections.abc import Callable

from jaxvbnet._cli.options import LIKE, QUIET, add_columns, add_format, count, share

Command = argparse.ArgumentParser

_TIME = "a time as in the file, or without times a sample counted from 0"


def add_commands(on_saved: Callable[[str, str], Command]) -> None:
    """Each runs the function of its name in its `module`."""
    for name, module, add, about in [
        ("response", "dynamics", _response, "print a node's response to an impulse, by all paths and loops"),
        ("shares", "dynamics", _shares, "split each node's forecast error variance among the sources of noise"),
        ("spectrum", "dynamics", _spectrum, "print partial directed coherence or the directed transfer function"),
        ("low-order", "dynamics", _low_order, "fit a link with a few poles and zeros and a dead time"),
        ("why", "on_data", _why, "rank the root causes of a node's excursion in a recording"),
        ("what-if", "on_data", _what_if, "forecast with a node held at given values, or a link cut"),
        ("backtest", "on_data", _backtest, "score forecasts from rolling origins, beside two that use no links"),
    ]:
        command = on_saved(name, about)
        command.set_defaults(module=f"effects.{module}", function=name.replace("-", "_"))
        if module == "on_data":
            command.add_argument("files", nargs="+", metavar="FILE", help="a recording with the result's columns")
            add_columns(command)
            add_format(command)
        add(command)
        command.add_argument("--level", type=share, default=0.9, metavar="P", help="of the bands (default: 0.9)")
        command.add_argument("--like", type=count, metavar="N", help=LIKE)
        command.add_argument("--quiet", action="store_true", help=QUIET)
        if name != "backtest":
            command.add_argument("--plot", metavar="PICTURE", help="also draw it, as .png, .svg or .pdf")


def _ends(command: Command, required: bool = True) -> None:
    command.add_argument("--source", required=required, metavar="NAME", help="where the effect starts")
    command.add_argument("--target", required=required, metavar="NAME", help="the node that it reaches")


def _response(command: Command) -> None:
    _ends(command)
    command.add_argument("--samples", type=count, metavar="N", help="how many (default: twice the lags, at least 20)")
    command.add_argument("--cumulative", action="store_true", help="respond to a step instead")


def _shares(command: Command) -> None:
    command.add_argument("--steps", type=count, required=True, metavar="N", help="how many samples ahead")


def _spectrum(command: Command) -> None:
    _ends(command, required=False)
    command.add_argument(
        "--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="average over these frequencies, for all pairs"
    )
    command.add_argument("--measure", choices=["pdc", "dtf"], default="pdc", type=str.lower, help="(default: pdc)")
    command.add_argument("--generalised", action="store_true", help="measure each node in units of its own noise")


def _low_order(command: Command) -> None:
    _ends(command)
    for roots in ("poles", "zeros"):
        command.add_argument(f"--{roots}", type=count, metavar="N", help="how many (default: as few as suffice)")
    command.add_argument("--total", action="store_true", help="fit the response by all paths and loops")


def _why(command: Command) -> None:
    command.add_argument("--target", required=True, metavar="NAME", help="the node to explain")
    command.add_argument("--start", metavar="TIME", help=f"of the window: {_TIME}")
    command.add_argument("--end", metavar="TIME", help="its last (default: the last in the file)")
    command.add_argument("--by-time", action="store_true", help="print each cause's contribution at each time instead")


def _what_if(command: Command) -> None:
    command.add_argument("--steps", type=count, required=True, metavar="N", help="how many samples after the last")
    command.add_argument(
        "--hold",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a node or an input; VALUE,VALUE,... gives one for each step, and an empty one leaves it free",
    )
    command.add_argument("--cut", action="append", default=[], metavar="SOURCE:TARGET", help="cut a link")
    command.add_argument("--target", metavar="NAME", help="the node to draw")


def _backtest(command: Command) -> None:
    command.add_argument("--steps", type=count, default=1, metavar="N", help="how far ahead (default: 1)")
    command.add_argument(
        "--start", metavar="TIME", help=f"the first to forecast: {_TIME} (default: after those fitted)"
    )
    command.add_argument("--origins", type=count, default=100, metavar="N", help="at most so many (default: 100)")
    command.add_argument(
        "--refits", type=count, default=0, metavar="N", help="infer again so many times, from what precedes an origin"
    )
