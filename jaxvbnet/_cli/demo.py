"""`jaxvbnet demo`."""

import time
from argparse import Namespace

import numpy as np

import jaxvbnet
from jaxvbnet._simulation.generators import relay_network

_NODES, _HIDDEN = 10, 5


def run(arguments: Namespace) -> None:
    rng = np.random.default_rng(arguments.seed)
    system = relay_network(_NODES, _HIDDEN, rng)
    y, u = system.simulate(arguments.samples, seed=rng)
    truth, direct = system.links, system.a[:_NODES, :_NODES] != 0
    print(f"Simulated {arguments.samples} samples of {_NODES} nodes, each with an input and noise of its own.")
    print(f"Of their {truth.sum()} links, {np.sum(truth & ~direct)} run through states that are never measured.")

    start = time.perf_counter()
    network = jaxvbnet.infer(y, u, allowed_inputs=system.input_links)
    seconds = time.perf_counter() - start

    found, log_odds, probability = network.adjacency, network.log_odds, network.probability
    print(f"\n{'link':<10}{'truth':<16}{'probability':<13}verdict")
    for target, source in sorted(map(tuple, np.argwhere(found | truth)), key=lambda pair: -log_odds[pair]):
        pair, link = (target, source), f"{network.nodes[source]} -> {network.nodes[target]}"
        kind = "no link" if not truth[pair] else "direct" if direct[pair] else "through hidden"
        verdict = "FALSE" if not truth[pair] else "found" if found[pair] else "missed"
        print(f"{link:<10}{kind:<16}{probability[pair]:<13.3f}{verdict}")
    print(
        f"\nFound {np.sum(found & truth)} of {truth.sum()} links and {np.sum(found & ~truth)} false ones",
        end=" ",
    )
    print(f"in {seconds:.1f} s, compilation included.")
