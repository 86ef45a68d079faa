"""The grammar of the command line."""

import argparse
from contextlib import suppress

from jaxvbnet import __version__
from jaxvbnet._cli.effects.arguments import add_commands
from jaxvbnet._cli.options import LIKE, QUIET, Group, add_columns, add_format, count, names, share
from jaxvbnet._cli.picture_flags import add_positions, add_report_options


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="jaxvbnet",
        description="Which node drives which, and how? Networks from time series.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"jaxvbnet {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    infer = commands.add_parser(
        "infer",
        help="infer a network from files",
        description="Print the links as CSV, strongest first. Rows are samples and columns are nodes. "
        "Files, sheets, blank lines or a column mark the experiments.",
        allow_abbrev=False,
    )
    infer.add_argument("files", nargs="+", metavar="FILE", help="CSV, TSV, Excel, Parquet, .npy, .npz or .mat")
    add_columns(infer).add_argument(
        "--inputs", type=names, action="extend", default=[], metavar="A,B", help="columns that are known inputs"
    )
    add_format(infer)
    _add_time(infer)
    _add_model(infer)
    _add_extensions(infer)
    _add_fit(infer)
    _add_scale(infer)
    output = _add_output(infer)
    output.add_argument("--save", metavar="FILE", help="keep the result as .npz, for the other commands")
    output.add_argument(
        "--stability", type=count, metavar="N", help="add each link's share in N fits of part of the data"
    )

    def on_saved(name: str, about: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=about, description=about.capitalize() + ".", allow_abbrev=False)
        command.add_argument("network", metavar="RESULT", help="a file from infer --save")
        return command

    _add_show(on_saved("show", "print a saved result as a table or a graph"))
    _add_predict(on_saved("predict", "predict recordings one step ahead from a saved result, or forecast them"))
    _add_plot(on_saved("plot", "draw a saved result"))
    add_commands(on_saved)

    about = "simulate a network with hidden states, infer it, and compare with the truth"
    demo = commands.add_parser("demo", help=about, description=about.capitalize() + ".", allow_abbrev=False)
    demo.add_argument("--seed", type=count, default=0, help="which network to draw (default: 0)")
    demo.add_argument("--samples", type=count, default=500, help="the length of the recording (default: 500)")
    return top


def _add_time(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("time")
    group.add_argument("--dt", type=float, metavar="STEP", help="the time between samples, if no column tells it")
    group.add_argument(
        "--continuous-time",
        action=argparse.BooleanOptionalAction,
        help="model each value at the time when it was measured (default: where the data call for it)",
    )
    group.add_argument(
        "--resample",
        metavar="STEP",
        help="average the rows onto a grid instead of modelling their times, such as 15min or 0.5",
    )
    group.add_argument(
        "--detrend", choices=["linear", "difference"], help="remove a straight line, or take differences"
    )


def _add_model(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("model", "A LINK is SOURCE:TARGET, where * stands for all. Repeat as needed.")
    group.add_argument(
        "--lags",
        type=_lags,
        metavar="N",
        help="the length of the impulse responses; N,N,... with separate dynamics (default: from the data)",
    )
    group.add_argument(
        "--dynamics",
        choices=["shared", "separate"],
        help="whether the experiments share their impulse responses (default: shared, but separate under backward "
        "and keb)",
    )
    group.add_argument(
        "--log",
        nargs="?",
        type=names,
        const=True,
        metavar="A,B",
        help="model the logarithms of these columns, or of all nodes; they are never forecast below zero",
    )
    for flag, meaning in [
        ("--forbid", "rule a link out"),
        ("--require", "make a link certain"),
        ("--wire", "known wiring: this source can drive only the targets that it is wired to"),
    ]:
        group.add_argument(flag, action="append", default=[], metavar="LINK", help=meaning)


def _add_extensions(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("a larger model", "By default, each is used where the data call for it.")
    group.add_argument(
        "--estimator",
        choices=["regression", "recursive", "joint"],
        help="fit this model, and weigh no other against it",
    )
    group.add_argument("--noise", choices=["gaussian", "student"], help="student allows for outliers and spikes")
    for flag, meaning in [
        ("--nonlinear", "let links be curved"),
        ("--fast-links", "let nodes and inputs act within one sample"),
        ("--sensor-noise", "let each node be measured with noise"),
        ("--wandering-levels", "let each node's measurement drift"),
        ("--average", "average the regression's probabilities over structures; this rules out the joint model"),
        ("--cautious", "temper the regression's evidence for all nodes; this rules out the joint model"),
    ]:
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=meaning)
    causes = group.add_mutually_exclusive_group()
    causes.add_argument(
        "--hidden-causes",
        nargs="?",
        type=int,
        const=True,
        metavar="N",
        help="fit hidden common causes: so many, or at least one",
    )
    causes.add_argument("--no-hidden-causes", dest="hidden_causes", action="store_const", const=False, help="fit none")
    cycles = group.add_mutually_exclusive_group()
    cycles.add_argument(
        "--cycles",
        nargs="*",
        type=_period,
        action="extend",
        metavar="PERIOD",
        help="take out cycles of these periods, such as 12.5 or 24h; with none, look for them and accept even odds",
    )
    cycles.add_argument("--no-cycles", dest="cycles", action="store_const", const=False, help="take out no cycles")


def _add_fit(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("fit")
    group.add_argument(
        "--method",
        choices=["search", "backward", "keb"],
        default="search",
        help="the link search, the paper's backward selection, or kernel empirical Bayes (default: search)",
    )
    group.add_argument(
        "--kernel",
        choices=["tc", "dc", "ss"],
        type=str.lower,
        help="the prior on the shape of a response (default: a mixture for search, otherwise tc)",
    )
    group.add_argument(
        "--integrator",
        choices=["quadrature", "sampling"],
        help="how to integrate over each link's decay (default: quadrature for search, sampling for backward)",
    )
    group.add_argument("--seed", type=count, default=0, help="for the samplers (default: 0)")
    group.add_argument("--no-accelerate", dest="accelerate", action="store_false", help="use the plain updates")
    group.add_argument("--tolerance", type=float, default=1e-3, metavar="NATS", help="on the bound (default: 0.001)")
    group.add_argument("--max-iterations", type=count, default=500, metavar="N", help="for each fit (default: 500)")


def _add_scale(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("large work")
    group.add_argument(
        "--screen",
        action=argparse.BooleanOptionalAction,
        help="examine only a shortlist of sources for each node (default: for large networks)",
    )
    group.add_argument(
        "--dtype", choices=["float64", "float32"], default="float64", help="float32 suits GPUs (default: float64)"
    )
    group.add_argument("--max-memory", type=float, metavar="GB", help="refuse more (default: what the machine has)")
    group.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="keep finished nodes here, and the joint search once it has ended; the same command resumes",
    )
    group.add_argument("--processes", type=count, metavar="N", help="to work in (default: one a core, if large)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="work on a Dask cluster; an address or a scheduler file")


def _add_output(command: argparse.ArgumentParser) -> Group:
    group = _add_threshold(command)
    group.add_argument("--input-links", action="store_true", help="also list the links from inputs")
    group.add_argument("--all-pairs", action="store_true", help="also list the pairs below the threshold")
    group.add_argument("--report", metavar="FILE", help="write one HTML page with links, pictures and diagnostics")
    add_report_options(group)
    return group


def _add_threshold(command: argparse.ArgumentParser) -> Group:
    group = command.add_argument_group("output")
    line = group.add_mutually_exclusive_group()
    line.add_argument("--threshold", type=share, metavar="P", help="report the links with a probability above this")
    line.add_argument(
        "--false-discovery-rate", type=share, metavar="Q", help="or as many as keep false ones to this share"
    )
    group.add_argument("--quiet", action="store_true", help=QUIET)
    return group


def _add_show(command: argparse.ArgumentParser) -> None:
    tables = ["links", "dynamics", "noise", "cycles", "diagnostics", "fits", "comparison"]
    tables += ["undirected-links", "hidden-causes", "hidden-courses", "added-noise", "json", "dot", "graphml"]
    command.add_argument("--what", choices=tables, default="links", help="what to print (default: links)")
    _add_output(command)
    add_columns(command)
    add_format(command)


def _add_predict(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="recordings with the result's columns")
    command.add_argument("--steps", type=count, metavar="N", help="forecast so many samples after the last")
    command.add_argument("--level", type=share, default=0.9, metavar="P", help="of its intervals (default: 0.9)")
    command.add_argument("--plot", metavar="PICTURE", help="also draw one node's residuals, or with --steps its fan")
    command.add_argument("--target", metavar="NAME", help="the node to draw")
    command.add_argument("--like", type=count, metavar="N", help=LIKE)
    command.add_argument("--quiet", action="store_true", help=QUIET)
    add_columns(command)
    add_format(command)


def _add_plot(command: argparse.ArgumentParser) -> None:
    kinds = ["graph", "probabilities", "impulse", "step", "bode", "path", "prediction", "courses"]
    command.add_argument("picture", metavar="PICTURE", help="the .png, .svg or .pdf to write")
    command.add_argument("--kind", choices=kinds, default="graph", help="what to draw (default: graph)")
    command.add_argument("--source", metavar="NAME", help="of an impulse, step or Bode response")
    command.add_argument("--target", metavar="NAME", help="of a response, a backward path or a prediction")
    command.add_argument("--form", choices=["dsf", "predictor"], default="dsf", help="of a response (default: dsf)")
    command.add_argument("--like", type=count, metavar="N", help=LIKE)
    command.add_argument("--data", dest="files", nargs="+", default=[], metavar="FILE", help="to predict")
    add_positions(command)
    _add_threshold(command)
    add_columns(command)
    add_format(command)


def _period(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _lags(text: str) -> int | list[int]:
    return [count(part) for part in text.split(",")] if "," in text else count(text)
