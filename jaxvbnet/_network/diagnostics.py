"""Signs that a result should not be taken at face value."""

import numpy as np

from jaxvbnet._network.network import Network

_UNDECAYED = 0.5  # of a response's peak, at its last lag


def unconverged_nodes(network: Network) -> list[object]:
    return [name for name, fit in zip(network.nodes, network._fits, strict=True) if not fit.converged]


def cut_off_links(network: Network) -> list[str]:
    """The reported links whose responses are still large at the last lag. A single lag cannot tell."""
    names, reported, links = network.nodes + network.inputs, network._reported, []
    for target, fit in enumerate(network._fits):
        for source, responses in zip(fit.sources, np.abs(fit.responses), strict=True):
            last = (response[lags - 1] for response, lags in zip(responses, network.lags, strict=False) if lags > 1)
            if reported[target, source] and max(last, default=0) > _UNDECAYED * responses.max():
                links.append(f"{names[source]} -> {names[target]}")
    return links
