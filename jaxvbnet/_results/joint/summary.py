"""What the joint model has absorbed, in words."""

from collections.abc import Sequence

import numpy as np

from jaxvbnet._errors import first_few, listing, named
from jaxvbnet._results.joint.pairs import shown_undirected
from jaxvbnet._results.links.equation import Equation
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._system.added_noise import ADDED_NOISES

METHOD = "all nodes fitted jointly, with structures weighed by Laplace's approximation to their evidence"
_SHOWN = 6


def absorbed_lines(posterior: Posterior) -> list[str]:
    """A line for each term in use."""
    if posterior.joint is None:
        return finding_lines(posterior)
    system, lines = posterior.joint.system, []
    if system.responses[system.sources < system.channels, 0].any():
        lines.append(f"Links within one sample: {some(_fast_links(posterior)) or 'fitted, but none is reported'}")
    lines += finding_lines(posterior)
    for noise, variances in zip(ADDED_NOISES, system.variances[1:], strict=True):
        if variances.any():
            sds, largest = np.sqrt(variances[variances > 0]), listing([posterior.nodes[variances.argmax()]])
            size = f"{np.median(sds):.1%} of a node's standard deviation{' a sample' * (noise.pole == 1)}"
            lines.append(f"{noise.description.capitalize()}: typically {size}, and most in {largest} ({sds.max():.1%})")
    return lines


def finding_lines(posterior: Posterior) -> list[str]:
    """What belongs beside the links, and is not in their table."""
    pairs = [f"{pair['first']} -- {pair['second']}" for pair in shown_undirected(posterior)]
    lines = [f"Linked, direction unknown: {some(pairs)}"] * bool(pairs)
    if posterior.joint is None:
        return lines
    for cause, reached in zip(posterior.causes, (posterior.joint.reach > posterior.threshold).T, strict=True):
        whom = "all nodes" if reached.all() else named(posterior.nodes, reached)
        lines.append(f"Hidden cause {cause!r}: " + (f"reaches {whom}" if whom else "fitted, but its reach is unsure"))
    return lines


def _fast_links(posterior: Posterior) -> list[str]:
    """The reported links without a delay."""
    found = []
    for target, sources in enumerate(posterior.reported()):
        equation = Equation.of(posterior, target)
        fast = [source for source in np.intersect1d(sources, equation.sources) if equation.onset(source) == 0]
        found += [f"{posterior.channels[source]} -> {posterior.nodes[target]}" for source in fast]
    return found


def some(items: Sequence[str]) -> str:
    return first_few(items, _SHOWN)
