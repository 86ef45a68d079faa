"""`jaxvbnet infer`."""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np
from jaxtyping import Bool

import jaxvbnet
from jaxvbnet._cli.cache import keep_compilations
from jaxvbnet._cli.scheduler import connected
from jaxvbnet._cli.spreadsheet import write_links
from jaxvbnet._errors import InputError, check_count, listing
from jaxvbnet._files.layout import Layout
from jaxvbnet._files.reading import DECIMAL_MARKS, Reading, read_files
from jaxvbnet._inference.stability import with_stability

_PASSED_ON = (
    *("method", "kernel", "lags", "dynamics", "noise", "nonlinear", "average", "cautious", "detrend", "resample"),
    *("seed", "integrator", "accelerate", "tolerance", "max_iterations"),
    *("screen", "dtype", "max_memory", "checkpoint", "processes"),
)


def run(arguments: Namespace) -> None:
    given = {field.name: getattr(arguments, field.name) for field in fields(Layout)}
    given["decimal"] = DECIMAL_MARKS[arguments.decimal]
    reading = read_files(arguments.files, Layout(**given))
    if arguments.stability is not None:
        check_count("--stability", arguments.stability, least=2)
    nodes, inputs = list(reading.y[0].columns), list(reading.u[0].columns) if reading.u else []
    wired, forbidden, required = (
        _mask(links, nodes, inputs) for links in (arguments.wire, arguments.forbid, arguments.require)
    )
    allowed = ~forbidden & (wired | ~wired.any(axis=0))
    if not arguments.quiet:
        print(_describe_reading(reading, nodes, inputs), file=sys.stderr)

    keep_compilations()
    with connected(arguments.scheduler) as client:
        options: dict[str, Any] = {name: getattr(arguments, name) for name in _PASSED_ON} | {
            "allowed": allowed[:, : len(nodes)],
            "allowed_inputs": allowed[:, len(nodes) :],
            "required": required[:, : len(nodes)],
            "required_inputs": required[:, len(nodes) :],
            "client": client,
            "progress": not arguments.quiet,
        }
        network = jaxvbnet.infer(reading.y, reading.u, **options)
        if arguments.threshold or arguments.false_discovery_rate:
            network = network.with_threshold(arguments.threshold, false_discovery_rate=arguments.false_discovery_rate)
        links = network.links(input_links=arguments.input_links, all_pairs=arguments.all_pairs)
        if arguments.stability:
            links = with_stability(links, network, reading.y, reading.u, arguments.stability, options)
    write_links(links, sys.stdout)
    if not arguments.quiet:
        print(_describe_network(network), *network.summary().splitlines()[1:], sep="\n", file=sys.stderr)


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


def _describe_reading(reading: Reading, nodes: list[str], inputs: list[str]) -> str:
    samples = sum(map(len, reading.y))
    parts = [f"Read {samples} samples in {_counted(len(reading.y), 'experiment')}"]
    parts[0] += (
        f", marked by {listing(reading.markers)}" * bool(reading.markers) + ", with rows as nodes" * reading.turned
    )
    parts.append(f"{_counted(len(nodes), 'node')} ({listing(nodes, 4)})")
    if inputs:
        parts.append(f"{_counted(len(inputs), 'input')} ({listing(inputs, 4)})")
    parts.append(f"time in {listing(reading.clocks)}" if reading.clocks else "no time column")
    if reading.skipped:
        parts.append(f"left out {listing(list(dict.fromkeys(reading.skipped)), 4)}")
    return "; ".join(parts) + "."


def _describe_network(network: "jaxvbnet.Network") -> str:
    found = f"Found {_counted(network.adjacency.sum(), 'link')}"
    if network.inputs:
        found += f" between nodes and {network.input_adjacency.sum()} from inputs"
    lags = ", ".join(map(str, sorted(set(network.lags))))
    rule = f"with a probability above {network.threshold:.3g}"
    if network.method != "search":
        rule += " (not calibrated under backward selection)"
    text = f"{found} {rule}; lags: {lags}."
    if (fits := network.fits()).acceptance.notna().any():
        text += f" The sampler accepted {fits.acceptance.mean():.0%} of its proposals"
        text += f" (lowest for a link: {fits.min_acceptance.min():.0%})."
    return text


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
