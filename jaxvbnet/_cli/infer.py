"""`jaxvbnet infer`."""

import sys
from argparse import Namespace

import numpy as np
from jaxtyping import Bool

import jaxvbnet
from jaxvbnet._cli.cache import keep_compilations
from jaxvbnet._cli.scheduler import connected
from jaxvbnet._errors import InputError, listing
from jaxvbnet._recordings.files import Layout, Reading, read_files


def run(arguments: Namespace) -> None:
    layout = Layout(arguments.inputs, arguments.ignore, arguments.time, arguments.header, arguments.encoding)
    reading = read_files(arguments.files, layout)
    nodes, inputs = list(reading.y[0].columns), list(reading.u[0].columns) if reading.u else []
    wired, forbidden, required = (
        _mask(links, nodes, inputs) for links in (arguments.wire, arguments.forbid, arguments.require)
    )
    allowed = ~forbidden & (wired | ~wired.any(axis=0))
    if not arguments.quiet:
        print(_describe_reading(reading, nodes, inputs), file=sys.stderr)

    keep_compilations()
    with connected(arguments.scheduler) as client:
        network = jaxvbnet.infer(
            reading.y,
            reading.u,
            method=arguments.method,
            kernel=arguments.kernel,
            lags=arguments.lags,
            dynamics=arguments.dynamics,
            allowed=allowed[:, : len(nodes)],
            allowed_inputs=allowed[:, len(nodes) :],
            required=required[:, : len(nodes)],
            required_inputs=required[:, len(nodes) :],
            seed=arguments.seed,
            integrator=arguments.integrator,
            accelerate=arguments.accelerate,
            tolerance=arguments.tolerance,
            max_iterations=arguments.max_iterations,
            screen=arguments.screen,
            dtype=arguments.dtype,
            max_memory=arguments.max_memory,
            checkpoint=arguments.checkpoint,
            processes=arguments.processes,
            client=client,
            progress=not arguments.quiet,
        )
    if arguments.threshold or arguments.false_discovery_rate:
        network = network.with_threshold(arguments.threshold, false_discovery_rate=arguments.false_discovery_rate)
    links = network.links(input_links=arguments.input_links, all_pairs=arguments.all_pairs)
    links.to_csv(sys.stdout, index=False, float_format="%.6g", lineterminator="\n")
    if not arguments.quiet:
        print(_describe_network(network), file=sys.stderr)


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
    parts.append(f"{_counted(len(nodes), 'node')} ({listing(nodes, 4)})")
    if inputs:
        parts.append(f"{_counted(len(inputs), 'input')} ({listing(inputs, 4)})")
    parts.append(f"time in {listing(reading.clocks)}" if reading.clocks else "no time column")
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
