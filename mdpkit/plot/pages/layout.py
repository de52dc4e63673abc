"""The pieces of a page. Each takes plain text and escapes it."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mdpkit.display import Result, printable
from mdpkit.display.numbers import amounts
from mdpkit.display.views import FIGURE_SIZE

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 50rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
.decision { background: #eef5fa; border-left: 5px solid #0072b2; padding: 0.3rem 1.1rem; }
.decision > p { margin: 0.6rem 0; font-size: 1.15rem; font-weight: 600; }
.warning { background: #fff4e0; border-left: 5px solid #d55e00; padding: 0.6rem 1.1rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: 1rem 0; }
th, td { text-align: left; vertical-align: top; padding: 0.3rem 1.2rem 0.3rem 0; border-bottom: 1px solid #e2e2e2; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { width: 100%; height: auto; }
figcaption { color: #555; font-size: 0.9rem; }
"""


def text(words: object) -> str:
    return html.escape(printable(words))


def number(amount: float) -> str:
    return amounts([amount])[0]


def page(title: str, blocks: Iterable[str]) -> str:
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
        """style-src 'unsafe-inline'">""",
        f"<title>{text(title)}</title>",
        f"<style>{STYLE}</style>",
    ]
    body = [f"<h1>{text(title)}</h1>", *filter(None, blocks)]
    return "\n".join(
        ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body>", "</html>\n"]
    )


def heading(words: str) -> str:
    return f"<h2>{text(words)}</h2>"


def paragraph(words: str) -> str:
    return f"<p>{text(words)}</p>"


def warning(words: str) -> str:
    return f'<p class="warning"><strong>Warning:</strong> {text(words)}</p>'


def decision(headlines: Sequence[str], points: Sequence[str]) -> str:
    lead = "".join(map(paragraph, headlines))
    items = "".join(f"<li>{text(point)}</li>" for point in points)
    bullets = f"<ul>{items}</ul>" if items else ""
    return f'<div class="decision">{lead}{bullets}</div>'


def table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Make a table; numbers are rounded and set to the right."""
    if not rows:
        return ""
    is_numeric = [any(map(_is_number, cells)) for cells in zip(*rows, strict=True)]

    def row(tag: str, cells: Sequence[Any]) -> str:
        content = "".join(_cell(tag, cell, to_right) for cell, to_right in zip(cells, is_numeric, strict=True))
        return f"<tr>{content}</tr>"

    head = row("th", columns)
    body = "".join(row("td", cells) for cells in rows)
    return f'<div class="table"><table>{head}{body}</table></div>'


def _cell(tag: str, content: Any, to_right: bool) -> str:
    look = ' class="number"' if to_right else ""
    words = number(content) if _is_number(content) else content
    return f"<{tag}{look}>{text(words)}</{tag}>"


def _is_number(content: object) -> bool:
    return isinstance(content, int | float)


def figure(result: Result, caption: str, *, height: float = FIGURE_SIZE[1], **options: Any) -> str:
    """Embed one of a result's plots, without touching pyplot or its backend."""
    canvas = Figure((FIGURE_SIZE[0], height), layout="constrained")
    image = io.BytesIO()
    # Text is kept as text, so the browser's fonts supply the letters that Matplotlib's lack.
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mdpkit"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        result.plot(canvas.subplots(), **options)
        canvas.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<figure><img alt="{text(caption)}" src="{source}"><figcaption>{text(caption)}</figcaption></figure>'
