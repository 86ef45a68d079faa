"""`jaxvbnet plot`."""

import os
from argparse import Namespace
from collections.abc import Hashable
from typing import TYPE_CHECKING

import jaxvbnet
from jaxvbnet import plots
from jaxvbnet._api.network import Network
from jaxvbnet._atomic import replacing
from jaxvbnet._cli.effects.shared import name_of
from jaxvbnet._cli.shared.pictures import picture_files, positions_of
from jaxvbnet._cli.shared.results import check_outputs, recordings, thresholded
from jaxvbnet._errors import InputError, check_choice, extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def run(arguments: Namespace) -> None:
    check_outputs([arguments.picture], [arguments.network, *arguments.files, *picture_files(arguments)])
    suffix = os.path.splitext(arguments.picture)[1].lower()
    check_choice("the picture's suffix", suffix, (".png", ".svg", ".pdf"))
    network = thresholded(jaxvbnet.load(arguments.network), arguments)
    extra("matplotlib", "plot").use("agg")
    _drawn(network, arguments)
    with replacing(arguments.picture) as file:
        extra("matplotlib.pyplot", "plot").savefig(file, format=suffix[1:], dpi=150)


def _drawn(network: Network, arguments: Namespace) -> "Axes":
    kind, like = arguments.kind, arguments.like

    def named(option: str) -> Hashable:
        if (text := getattr(arguments, option)) is None:
            raise InputError(f"--kind {kind} needs --{option}")
        return name_of(network, text)

    if (positions := positions_of(network, arguments)) is not None and kind != "graph":
        raise InputError(f"--positions is for the graph, and not for --kind {kind}")
    if kind in ("graph", "probabilities"):
        if arguments.source or arguments.target:
            raise InputError(f"--kind {kind} shows the whole network; choose another kind for --source or --target")
        return plots.graph(network, positions=positions) if kind == "graph" else plots.probabilities(network)
    if kind == "courses":
        reading = recordings(arguments, network) if arguments.files else None
        y, u = (reading.y, reading.u) if reading else (None, None)
        return plots.hidden_courses(network, y, u, experiment=like)
    if kind == "path":
        return plots.backward_path(network, named("target"))
    if kind == "prediction":
        if not arguments.files:
            raise InputError("--kind prediction needs --data")
        reading = recordings(arguments, network)
        return plots.prediction(network, named("target"), reading.y, reading.u, experiment=like)
    ends, options = (named("source"), named("target")), {"form": arguments.form, "experiment": like or 0}
    if kind == "bode":
        return plots.bode(network, *ends, **options)[0]
    return plots.response(network, *ends, kind, **options)
