"""The links, for tools for graphs."""

import io
import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

from jaxvbnet._errors import InputError, extra
from jaxvbnet._posterior import tables
from jaxvbnet._posterior.posterior import Posterior
from jaxvbnet._posterior.responses import dynamics

if TYPE_CHECKING:
    import networkx

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f]")


def to_networkx(posterior: Posterior) -> "networkx.DiGraph":
    """The reported links, with the columns of `links` and `dynamics` as attributes. A node's `kind` may be "input"."""
    graph = extra("networkx", "export").DiGraph(dt=posterior.dt, threshold=posterior.threshold, method=posterior.method)
    for node, noise_sd in zip(posterior.nodes, posterior.noise_sd.tolist(), strict=True):
        graph.add_node(node, kind="node", noise_sd=noise_sd)
    graph.add_nodes_from(posterior.inputs, kind="input")
    for link in tables.links(posterior, input_links=True).assign(**dynamics(posterior).iloc[:, 3:]).to_dict("records"):
        ends = link.pop("source"), link.pop("target")
        graph.add_edge(*ends, **{str(name): value for name, value in link.items() if math.isfinite(value)})
    return graph


def to_graphml(posterior: Posterior) -> str:
    """The graph of `to_networkx` as GraphML, for Cytoscape, Gephi or yEd. Save it as UTF-8."""
    networkx, text = extra("networkx", "export"), io.BytesIO()
    networkx.write_graphml(networkx.relabel_nodes(to_networkx(posterior), texts(posterior.channels)), text)
    return text.getvalue().decode()


def to_dot(posterior: Posterior) -> str:
    """The reported links for Graphviz. Inputs are boxes, and a negative link ends in a bar."""
    names = {name: _quoted(text) for name, text in texts(posterior.channels).items()}
    lines = [f"{names[node]};" for node in posterior.nodes] + [
        f"{names[name]} [shape=box];" for name in posterior.inputs
    ]
    for link in tables.links(posterior, input_links=True).to_dict("records"):
        look = f'label="{link["probability"]:.2f}", arrowhead={"tee" if link["coefficient"] < 0 else "normal"}'
        lines.append(f"{names[link['source']]} -> {names[link['target']]} [{look}];")
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def texts(names: tuple[Hashable, ...]) -> dict[Hashable, str]:
    spelled = {name: _UNPRINTABLE.sub(" ", str(name)) for name in names}
    if len(set(spelled.values())) < len(names):
        raise InputError("two channels have names that are alike as text, such as 1 and '1'; rename one")
    return spelled


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
