"""How a result shows itself in a terminal and in a notebook."""

from html import escape

import numpy as np
import pandas as pd
from scipy.special import expit

from jaxvbnet._diagnostics.messages import summary_lines
from jaxvbnet._errors import named
from jaxvbnet._results import tables
from jaxvbnet._results.cycles import cycle_lines
from jaxvbnet._results.joint.pairs import shown_undirected
from jaxvbnet._results.joint.summary import METHOD, absorbed_lines, finding_lines, some
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.threshold import nearest_misses

_LINKS_SHOWN, _MISSES_SHOWN = 10, 3


def headline(posterior: Posterior) -> str:
    sizes = f"nodes={len(posterior.nodes)}, inputs={len(posterior.inputs)}, links={posterior.link_counts()[0]}"
    return f"Network({sizes}, method={posterior.method!r}, converged={posterior.converged})"


def summary(posterior: Posterior) -> str:
    """What was found, with which model, what that has absorbed, and whether the data bear its assumptions out."""
    parts = [posterior.noise.description] * posterior.noise.robust
    parts += _terms_in_use(posterior)
    parts += ["averaged over structures"] * posterior.averaged + ["tempered for correlated noise"] * posterior.tempered
    model = f"Model: {', '.join(parts) or 'linear, with Gaussian noise'}"
    if posterior.joint is not None:
        model += f"; {METHOD if posterior.fitted_jointly else 'a regression for each node, with links from lag 0'}"
    checks = summary_lines(posterior.diagnostics, posterior.channels)
    findings = [*cycle_lines(posterior), *absorbed_lines(posterior), *why_no_links(posterior)]
    return "\n".join([headline(posterior), model, *posterior.remarks, *findings, *checks])


def why_no_links(posterior: Posterior) -> list[str]:
    """One line if the table of links between nodes is empty: what was found instead, and what came closest."""
    from_nodes, from_inputs = posterior.link_counts()
    if from_nodes:
        return []
    rule = f"has a probability above {probability_text(posterior.threshold)}"
    kind = "directed link" if shown_undirected(posterior) else "link"
    line = f"No {kind}{' between nodes' * bool(from_inputs)} {rule}"
    if len(posterior.nodes) == 1 and (from_inputs or not posterior.inputs):
        line = "With one node, there is no link between nodes"
    if from_inputs:
        links = tables.links(posterior, input_links=True)
        line += f". From inputs: {some([f'{start} -> {end}' for start, end in links[['source', 'target']].to_numpy()])}"
    if misses := nearest_misses(posterior, _MISSES_SHOWN):
        line += ". Nearest misses: " + ", ".join(
            f"{posterior.channels[source]} -> {posterior.nodes[target]} ({probability_text(expit(log_odds))})"
            for log_odds, source, target in misses
        )
    return [line]


def probability_text(probability: float) -> str:
    """Three digits, or as many more as tell it from 1."""
    return next((text for digits in range(3, 16) if (text := f"{probability:.{digits}g}") != "1"), "1")


def _terms_in_use(posterior: Posterior) -> list[str]:
    """A term is tried on every link at once, and may then come out as zero for all of them."""
    if not (terms := posterior.operating_point.terms):
        return []
    curved = [fit.curved for fit in posterior.fits]
    if any(np.isin(sources, reported).any() for sources, reported in zip(curved, posterior.reported(), strict=True)):
        return [term.description for term in terms]
    itself = [node in sources for node, sources in enumerate(curved)]
    return [f"a nonlinear own past for {named(posterior.nodes, itself)}"] * any(itself)


def as_text(posterior: Posterior) -> str:
    links = tables.links(posterior, input_links=True)
    shown = links.head(_LINKS_SHOWN).to_dict("records")
    ends = [f"{link['source']} -> {link['target']}" for link in shown]
    lines = [headline(posterior)]
    for pair, link in zip(ends, shown, strict=True):
        size = "" if pd.isna(link["lag"]) else f", {link['coefficient']:+.3g} at lag {link['lag']}"
        size += f" ({link['lag_text']})" if size and "lag_text" in link else ""
        lines.append(f"  {pair:{max(map(len, ends))}}  probability {link['probability']:.3f}{size}")
    lines += [f"  and {len(links) - len(shown)} more"] * (len(links) > len(shown))
    lines += [f"  {line}" for line in finding_lines(posterior) + ([] if shown else why_no_links(posterior))]
    return "\n".join(lines + [f"  {line}" for line in summary(posterior).splitlines()[1:] if ": NO" in line])


def as_html(posterior: Posterior) -> str:
    links, (first, *checks) = tables.links(posterior, input_links=True), map(escape, summary(posterior).splitlines())
    more = f"<p>and {len(links) - _LINKS_SHOWN} more</p>" * (len(links) > _LINKS_SHOWN)
    table = html_table(links.head(_LINKS_SHOWN)) if len(links) else ""
    return f"<div><p><b>{first}</b><br>{'<br>'.join(checks)}</p>{table}{more}</div>"


def html_table(table: pd.DataFrame) -> str:
    plain = table.astype({name: float for name, kind in table.dtypes.items() if kind == "Int64"})  # or it shows <NA>
    with pd.option_context("display.max_colwidth", None):
        return plain.to_html(index=False, border=0, na_rep="", float_format="{:.4g}".format, escape=True)
