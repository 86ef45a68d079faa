"""`jaxvbnet infer`."""

from argparse import Namespace
from typing import Any

import numpy as np
from jaxtyping import Bool

import jaxvbnet
from jaxvbnet._api.stability import with_stability
from jaxvbnet._cli.scheduler import connected
from jaxvbnet._cli.shared.pictures import check_report, picture_files, report
from jaxvbnet._cli.shared.results import check_outputs, links_of, print_links, recordings, tell_findings, thresholded
from jaxvbnet._errors import InputError, check_count, listing
from jaxvbnet._model.joint_terms import JOINT_OPTIONS
from jaxvbnet._model.terms.registry import TERMS

_OF_THE_MODEL = (
    *("estimator", "kernel", "lags", "dynamics", "noise", "detrend", "log", "continuous_time"),
    *(term.option for term in TERMS),
    *JOINT_OPTIONS,
)
_PASSED_ON = (
    *("method", "average", "cautious", "resample"),
    *("dt", "seed", "integrator", "accelerate", "tolerance", "max_iterations"),
    *("screen", "dtype", "max_memory", "checkpoint", "processes"),
)
_RESOURCES = "max_memory", "processes", "client", "progress"


def run(arguments: Namespace) -> None:
    check_outputs(
        [arguments.save, arguments.report], [*arguments.files, arguments.checkpoint, *picture_files(arguments)]
    )
    check_report(arguments)
    reading = recordings(arguments)
    if arguments.stability is not None:
        check_count("--stability", arguments.stability, least=2)
    nodes, inputs = list(reading.y[0].columns), list(reading.u[0].columns) if reading.u else []
    stated: dict[str, Any] = {name: getattr(arguments, name) for name in _OF_THE_MODEL}
    cycles = True if arguments.cycles == [] else arguments.cycles
    stated.update(_masks(arguments, nodes, inputs))
    model = jaxvbnet.Model(**stated, cycles=cycles)
    with connected(arguments.scheduler) as client:
        options: dict[str, Any] = {name: getattr(arguments, name) for name in _PASSED_ON} | {
            "model": model,
            "client": client,
            "progress": not arguments.quiet,
        }
        network = thresholded(jaxvbnet.infer(reading.y, reading.u, **options), arguments)
        links = links_of(network, arguments)
        try:  # a full disk must not cost the table, nor a closed pipe the files
            if arguments.save:
                network.save(arguments.save)
            if arguments.report:
                report(network, arguments, reading, {name: options[name] for name in _RESOURCES})
            if arguments.stability:
                links = with_stability(links, network, reading.y, reading.u, arguments.stability, options)
        finally:
            print_links(links)
    tell_findings(network, arguments, links)


def _masks(arguments: Namespace, nodes: list[str], inputs: list[str]) -> dict[str, np.ndarray]:
    """Only those that were asked for, since each holds every pair."""
    whole = {}
    if arguments.wire or arguments.forbid:
        wired, forbidden = (_mask(links, nodes, inputs) for links in (arguments.wire, arguments.forbid))
        whole["allowed"] = ~forbidden & (wired | ~wired.any(axis=0))
    if arguments.require:
        whole["required"] = _mask(arguments.require, nodes, inputs)
    parts = {"": slice(len(nodes)), "_inputs": slice(len(nodes), None)}
    return {name + suffix: mask[:, part] for name, mask in whole.items() for suffix, part in parts.items()}


def _mask(links: list[str], nodes: list[str], inputs: list[str]) -> Bool[np.ndarray, "node channel"]:
    """Names may hold colons themselves, so every colon is tried."""
    mask = np.zeros((len(nodes), len(nodes) + len(inputs)), bool)
    for link in links:
        splits = [(link[:place], link[place + 1 :]) for place, mark in enumerate(link) if mark == ":"]
        pairs = [np.outer(_named(target, nodes), _named(source, nodes + inputs)) for source, target in splits]
        if sum(pair.any() for pair in pairs) != 1:
            known = f"the nodes are {listing(nodes, 20)}" + (f" and the inputs {listing(inputs)}" if inputs else "")
            raise InputError(f"{link!r} is not a link SOURCE:TARGET into a node; {known}")
        if any(source == target != "*" for source, target in splits):
            raise InputError(f"{link!r} is not a link: whether a node depends on its own past is left to the data")
        mask |= np.any(pairs, axis=0)
    return mask


def _named(pattern: str, names: list[str]) -> list[bool]:
    return [pattern.strip() in ("*", name) for name in names]
