"""The lines on standard error that say what was read and what was found."""

from jaxvbnet._api.network import Network, posterior_of
from jaxvbnet._data.readers.reading import Reading
from jaxvbnet._errors import listing
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._results.display import probability_text
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.joint.pairs import shown_undirected

_MOST_NOTES = 8


def describe_reading(reading: Reading) -> str:
    nodes, inputs = list(reading.y[0].columns), list(reading.u[0].columns) if reading.u else []
    samples = sum(map(len, reading.y))
    parts = [f"Read {samples} samples in {_counted(len(reading.y), 'experiment')}"]
    parts[0] += (
        f", marked by {listing(reading.markers)}" * bool(reading.markers) + ", with rows as nodes" * reading.turned
    )
    parts.append(f"{_counted(len(nodes), 'node')} ({listing(nodes, 4)})")
    if inputs:
        parts.append(f"{_counted(len(inputs), 'input')} ({listing(inputs, 4)})")
    parts.append(f"time in {listing(reading.clocks)}" if reading.clocks else "no time column")
    if reading.clocks and (untimed := sum(frame.index.name is None for frame in reading.y)):
        parts[-1] += f", which {untimed} of the experiments lack"
    if reading.skipped:
        parts.append(f"left out {listing(list(dict.fromkeys(reading.skipped)), 4)}")
    notes = reading.notes[:_MOST_NOTES] + ["and more in the same way"] * (len(reading.notes) > _MOST_NOTES)
    return "; ".join(parts + notes) + "."


def describe_network(network: Network, inputs_left_out: bool = False) -> str:
    from_nodes, from_inputs = posterior_of(network).link_counts()
    found = f"Found {_counted(from_nodes, 'link')}"
    if network.inputs:
        found += f" between nodes and {from_inputs} from inputs"
    lags = ", ".join(map(str, sorted(set(network.lags))))
    rule = f"with a probability above {probability_text(network.threshold)}"
    if not METHODS[network.method].calibrated:
        rule += " (not calibrated under backward selection)"
    if (clock := Clock.of(posterior_of(network))).dated:
        lags += f", at a step of {clock.words(clock.step)}"
    text = f"{found} {rule}; lags: {lags}."
    if inputs_left_out and from_inputs:
        text += " The table leaves out the links from inputs (--input-links)."
    if pairs := len(shown_undirected(posterior_of(network))):
        text += f" The table leaves out {_counted(pairs, 'linked pair')} of unknown direction"
        text += " (--save, and then show --what undirected-links)."
    if (fits := network.fits()).acceptance.notna().any():
        text += f" The sampler accepted {fits.acceptance.mean():.0%} of its proposals"
        text += f" (lowest for a link: {fits.min_acceptance.min():.0%})."
    return "\n".join([text, *network.summary().splitlines()[1:]])


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
