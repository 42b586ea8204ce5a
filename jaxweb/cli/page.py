"""The pieces of a page that stands alone. Every text passes through `escape`."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # no script runs, and nothing is fetched
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc; }
img { max-width: 100%; }
.scroll { overflow: auto; max-height: 34rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.7rem; text-align: left; white-space: nowrap; }
th { position: sticky; top: 0; background: #e8eef3; }
td.number { text-align: right; }
tr:nth-child(even) { background: #f6f6f6; }
li, pre { overflow-wrap: anywhere; white-space: pre-wrap; }
"""


def page(title: str, sections: Mapping[str, Iterable[str]]) -> str:
    body = "".join(
        f"<h2>{escape(name)}</h2>\n{html}\n" for name, parts in sections.items() if (html := "\n".join(parts))
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>\n{body}</html>\n"
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def items(lines: Iterable[str]) -> str:
    return f"<ul>{inside}</ul>" if (inside := "".join(f"<li>{escape(line.strip())}</li>" for line in lines)) else ""


def verbatim(text: str) -> str:
    return f'<pre class="scroll">{escape(text)}</pre>'


def picture(png: bytes, words: str) -> str:
    return f'<p><img alt="{escape(words)}" src="data:image/png;base64,{base64.b64encode(png).decode()}"></p>'


def table(rows: pd.DataFrame, units: Mapping[str, str]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool) and pd.notna(value):
            return f'<td class="number">{value if isinstance(value, int) else format(value, ".4g")}</td>'
        return f"<td>{'' if pd.isna(value) else escape(str(value))}</td>"

    names = (str(name).replace("_", " ") + f" ({units.get(str(name))})" * (name in units) for name in rows)
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in rows.astype(object).to_numpy().tolist())
    return f'<div class="scroll"><table>\n<tr>{head}</tr>\n{body}</table></div>'
