"""How a `Network` shows itself in a terminal and in a notebook."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from jaxvbnet._api.network import Network

_LINKS_SHOWN = 10


def headline(network: "Network") -> str:
    sizes = f"nodes={len(network.nodes)}, inputs={len(network.inputs)}, links={network.adjacency.sum()}"
    return f"Network({sizes}, method={network.method!r}, converged={network.converged})"


def as_text(self: "Network") -> str:
    links = self.links(input_links=True)
    shown = links.head(_LINKS_SHOWN).to_dict("records")
    ends = [f"{link['source']} -> {link['target']}" for link in shown]
    lines = [headline(self)]
    for pair, link in zip(ends, shown, strict=True):
        size = f", {link['coefficient']:+.3g} at lag {link['lag']}" if link["lag"] else ""
        lines.append(f"  {pair:{max(map(len, ends))}}  probability {link['probability']:.3f}{size}")
    lines += [f"  and {len(links) - len(shown)} more"] * (len(links) > len(shown))
    return "\n".join(lines + [f"  {line}" for line in self.summary().splitlines()[1:] if ": NO" in line])


def as_html(self: "Network") -> str:
    links, (first, *verdicts) = self.links(input_links=True), map(escape, self.summary().splitlines())
    more = f"<p>and {len(links) - _LINKS_SHOWN} more</p>" * (len(links) > _LINKS_SHOWN)
    table = html_table(links.head(_LINKS_SHOWN)) if len(links) else ""
    return f"<div><p><b>{first}</b><br>{'<br>'.join(verdicts)}</p>{table}{more}</div>"


def html_table(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        return table.to_html(index=False, border=0, na_rep="", float_format="{:.4g}".format, escape=True)
