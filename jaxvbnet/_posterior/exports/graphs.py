"""`Network`'s methods that hand its links to tools for graphs."""

import io
import math
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

from jaxvbnet._errors import InputError, extra

if TYPE_CHECKING:
    import networkx

    from jaxvbnet._api.network import Network

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f]")


def to_networkx(self: "Network") -> "networkx.DiGraph":
    """The reported links, with the columns of `links` and `dynamics` as attributes. A node's `kind` may be "input"."""
    graph = extra("networkx", "export").DiGraph(dt=self.dt, threshold=self.threshold, method=self.method)
    for node, noise_sd in zip(self.nodes, self.noise_sd.tolist(), strict=True):
        graph.add_node(node, kind="node", noise_sd=noise_sd)
    graph.add_nodes_from(self.inputs, kind="input")
    for link in self.links(input_links=True).assign(**self.dynamics().iloc[:, 3:]).to_dict("records"):
        ends = link.pop("source"), link.pop("target")
        graph.add_edge(*ends, **{str(name): value for name, value in link.items() if math.isfinite(value)})
    return graph


def to_graphml(self: "Network") -> str:
    """The graph of `to_networkx` as GraphML, for Cytoscape, Gephi or yEd. Save it as UTF-8."""
    networkx, text = extra("networkx", "export"), io.BytesIO()
    networkx.write_graphml(networkx.relabel_nodes(self.to_networkx(), texts(self.nodes + self.inputs)), text)
    return text.getvalue().decode()


def to_dot(self: "Network") -> str:
    """The reported links for Graphviz. Inputs are boxes, and a negative link ends in a bar."""
    names = {name: _quoted(text) for name, text in texts(self.nodes + self.inputs).items()}
    lines = [f"{names[node]};" for node in self.nodes] + [f"{names[name]} [shape=box];" for name in self.inputs]
    for link in self.links(input_links=True).to_dict("records"):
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
