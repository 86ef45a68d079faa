"""How a result shows itself in a terminal and in a notebook."""

from html import escape

import pandas as pd

from jaxvbnet._diagnostics.messages import summary_lines
from jaxvbnet._posterior import tables
from jaxvbnet._posterior.cycles import cycle_lines
from jaxvbnet._posterior.joint.summary import METHOD, absorbed_lines, finding_lines
from jaxvbnet._posterior.posterior import Posterior

_LINKS_SHOWN = 10


def headline(posterior: Posterior) -> str:
    sizes = f"nodes={len(posterior.nodes)}, inputs={len(posterior.inputs)}, links={posterior.link_counts()[0]}"
    return f"Network({sizes}, method={posterior.method!r}, converged={posterior.converged})"


def summary(posterior: Posterior) -> str:
    """What was found, with which model, what that has absorbed, and whether the data bear its assumptions out."""
    parts = [posterior.noise.description] * posterior.noise.robust
    parts += [term.description for term in posterior.operating_point.terms]
    parts += ["averaged over structures"] * posterior.averaged + ["tempered for correlated noise"] * posterior.tempered
    model = f"Model: {', '.join(parts) or 'linear, with Gaussian noise'}"
    model += f"; {METHOD}" * (posterior.joint is not None)
    checks = summary_lines(posterior.diagnostics, posterior.channels)
    return "\n".join(
        [headline(posterior), model, *posterior.remarks, *cycle_lines(posterior), *absorbed_lines(posterior), *checks]
    )


def as_text(posterior: Posterior) -> str:
    links = tables.links(posterior, input_links=True)
    shown = links.head(_LINKS_SHOWN).to_dict("records")
    ends = [f"{link['source']} -> {link['target']}" for link in shown]
    lines = [headline(posterior)]
    for pair, link in zip(ends, shown, strict=True):
        size = f", {link['coefficient']:+.3g} at lag {link['lag']}" if link["lag"] or link["coefficient"] else ""
        lines.append(f"  {pair:{max(map(len, ends))}}  probability {link['probability']:.3f}{size}")
    lines += [f"  and {len(links) - len(shown)} more"] * (len(links) > len(shown))
    lines += [f"  {line}" for line in finding_lines(posterior)]
    return "\n".join(lines + [f"  {line}" for line in summary(posterior).splitlines()[1:] if ": NO" in line])


def as_html(posterior: Posterior) -> str:
    links, (first, *checks) = tables.links(posterior, input_links=True), map(escape, summary(posterior).splitlines())
    more = f"<p>and {len(links) - _LINKS_SHOWN} more</p>" * (len(links) > _LINKS_SHOWN)
    table = html_table(links.head(_LINKS_SHOWN)) if len(links) else ""
    return f"<div><p><b>{first}</b><br>{'<br>'.join(checks)}</p>{table}{more}</div>"


def html_table(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        return table.to_html(index=False, border=0, na_rep="", float_format="{:.4g}".format, escape=True)
