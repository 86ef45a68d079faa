"""The page's frame and style, and tables and figures as parts of it."""

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd

from jaxvbnet._data.readers.quiet import silenced
from jaxvbnet._errors import extra
from jaxvbnet._results.display import html_table

WIDTH = 9.6  # of a figure that fills the page, in inches
_MOST_ROWS = 500
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100%; vertical-align: top; margin-bottom: 1rem }
.scroll { overflow: auto; max-height: 32rem; margin-bottom: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .15rem .7rem; text-align: right } td { white-space: nowrap }
th { position: sticky; top: 0; background: #e8e8e8 } tr:nth-child(even) { background: #f5f5f5 }
.warning { border-left: 4px solid #d55e00; padding: .3rem .8rem; background: #fdf1e8 }
input, button { font: inherit } input { padding: .2rem .5rem; margin-right: .5rem }
button, #neighbourhood strong { border: 1px solid #555; border-radius: 6px; padding: 0 .5rem; background: white }
button { cursor: pointer; max-width: 17rem; overflow: hidden; text-overflow: ellipsis; white-space: nowrap }
button:hover { background: #e8e8e8 } #matches { display: flex; flex-wrap: wrap; gap: .3rem }
#neighbourhood { display: flex; align-items: center; margin: 1rem 0; padding-bottom: 14px; overflow-x: auto }
#neighbourhood strong { padding: 1.3rem .7rem; max-width: 14rem; overflow-wrap: anywhere; background: #f5f5f5 }
#neighbourhood svg { flex: none } #neighbourhood small { color: #555; white-space: nowrap }
.sources, .targets { flex: 1; padding: 0 .3rem } .sources { text-align: right }
.sources div, .targets div { height: 48px; display: flex; flex-direction: column; align-items: start }
.sources div { align-items: end } #neighbourhood button { position: relative; top: 12px; flex: none }
#neighbourhood div div small { position: relative; top: 11px }
"""


def page(body: str, script_policy: str | None) -> str:
    """The browser is told to load nothing, and to run no script but the one that the policy names."""
    policy = "; ".join(filter(None, ["default-src 'none'; img-src data:; style-src 'unsafe-inline'", script_policy]))
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>jaxvbnet report</title>
<style>{_STYLE}</style>
<h1>Which node drives which, and how</h1>
{body}
</html>
"""


def table(rows: pd.DataFrame) -> str:
    more = f"<p>and {len(rows) - _MOST_ROWS} more</p>" * (len(rows) > _MOST_ROWS)
    return f'<div class="scroll">{html_table(rows.head(_MOST_ROWS))}</div>{more}'


def figure(width: float, height: float) -> Any:  # noqa: ANN401
    """Apart from pyplot, which would show it in a notebook and keep it."""
    return extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def axes(width: float, height: float) -> Any:  # noqa: ANN401
    return figure(width, height).subplots()


def warn_of_glyphs(texts: Iterable[str]) -> None:
    """With matplotlib's own warning, but once for each missing glyph and not for each picture."""
    measure = extra("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    measure(" ".join(sorted(set().union(*texts))), extra("matplotlib.font_manager", "plot").FontProperties(), False)


def image(drawn: Any, description: str) -> str:  # noqa: ANN401
    png = io.BytesIO()
    with silenced("Glyph .* missing"):  # see `warn_of_glyphs`
        drawn.savefig(png, format="png", dpi=150, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" width="{100 * drawn.get_figwidth():.0f}" src="{source}">'
