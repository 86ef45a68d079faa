"""The links, for tools for graphs."""

import io
import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from jaxvbnet._errors import InputError, extra
from jaxvbnet._results import tables
from jaxvbnet._results.joint.pairs import shown_undirected
from jaxvbnet._results.joint.tables import added_noise, hidden_causes
from jaxvbnet._results.links.responses import dynamics
from jaxvbnet._results.posterior import Posterior

if TYPE_CHECKING:
    import networkx

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f]")


def to_networkx(posterior: Posterior) -> "networkx.DiGraph":
    """The reported links, with the columns of `links` and `dynamics` as attributes. A node's `kind` may be "input".

    The joint model adds edges that have a `kind`, which a directed link has not. A pair of unknown direction is two
    opposite edges of the kind "undirected". A hidden cause is a node of the kind "hidden", and so are its edges.
    Nodes get `sensor_noise_sd` and `wandering_levels_sd` where the model has these.
    """
    graph = extra("networkx", "export").DiGraph(dt=posterior.dt, threshold=posterior.threshold, method=posterior.method)
    for node, noise_sd in zip(posterior.nodes, posterior.noise_sd.tolist(), strict=True):
        graph.add_node(node, kind="node", noise_sd=noise_sd)
    graph.add_nodes_from(posterior.inputs, kind="input")
    for link in tables.links(posterior, input_links=True).assign(**dynamics(posterior).iloc[:, 3:]).to_dict("records"):
        ends = link.pop("source"), link.pop("target")
        graph.add_edge(*ends, **_known(link))
    for noise in added_noise(posterior).to_dict("records"):
        graph.nodes[noise["node"]][f"{noise['kind']}_sd"] = math.sqrt(noise["variance"])
    for pair in shown_undirected(posterior):
        for start, end in [("first", "second"), ("second", "first")]:
            chances = {"probability": pair[f"{start}_to_{end}"], "pair_probability": pair["probability"]}
            graph.add_edge(pair[start], pair[end], kind="undirected", **chances)
    graph.add_nodes_from(posterior.causes, kind="hidden")
    for link in hidden_causes(posterior).to_dict("records"):
        graph.add_edge(link.pop("cause"), link.pop("node"), kind="hidden", **_known(link))
    return graph


def to_graphml(posterior: Posterior) -> str:
    """The graph of `to_networkx` as GraphML, for Cytoscape, Gephi or yEd. Save it as UTF-8."""
    networkx, text = extra("networkx", "export"), io.BytesIO()
    networkx.write_graphml(networkx.relabel_nodes(to_networkx(posterior), texts(posterior.channels)), text)
    return text.getvalue().decode()


def to_dot(posterior: Posterior) -> str:
    """The reported links for Graphviz. Inputs are boxes, and a negative link ends in a bar.

    A pair of unknown direction is a line without a head. A hidden cause and its links are dashed.
    """
    names = {name: _quoted(text) for name, text in texts(posterior.channels + posterior.causes).items()}
    lines = [f"{names[node]};" for node in posterior.nodes] + [
        f"{names[name]} [shape=box];" for name in posterior.inputs
    ]
    for link in tables.links(posterior, input_links=True).to_dict("records"):
        lines.append(f"{names[link['source']]} -> {names[link['target']]} [{_look(link)}];")
    for pair in shown_undirected(posterior):
        lines.append(
            f'{names[pair["first"]]} -> {names[pair["second"]]} [label="{pair["probability"]:.2f}", dir=none];'
        )
    lines += [f"{names[cause]} [style=dashed];" for cause in posterior.causes]
    for link in hidden_causes(posterior).to_dict("records"):
        lines.append(f"{names[link['cause']]} -> {names[link['node']]} [{_look(link)}, style=dashed];")
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def texts(names: tuple[Hashable, ...]) -> dict[Hashable, str]:
    spelled = {name: _UNPRINTABLE.sub(" ", str(name)) for name in names}
    if len(set(spelled.values())) < len(names):
        raise InputError("two channels have names that are alike as text, such as 1 and '1'; rename one")
    return spelled


def _look(link: dict[Hashable, Any]) -> str:
    return f'label="{link["probability"]:.2f}", arrowhead={"tee" if link["coefficient"] < 0 else "normal"}'


def _known(attributes: dict[Hashable, Any]) -> dict[str, Any]:
    return {str(name): value for name, value in attributes.items() if _is_known(value)}


def _is_known(value: Any) -> bool:  # noqa: ANN401
    return isinstance(value, str) or (value is not None and math.isfinite(value))


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
