"""Lays a page out as HTML. It has no script, and loads nothing."""

import base64
import json
import re
from collections.abc import Iterable, Mapping
from html import escape

from gpu_epistasis.errors import printable
from gpu_epistasis.reporting.content import Content, Plot, Table
from gpu_epistasis.results.records.base import RunRecord

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
_LONGEST_CELL = 300
_MOST_ITEMS = 100
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin: 1.6rem 0 .3rem }
ul { margin: 0; padding-left: 1.2rem } p { margin: .2rem 0 .6rem; color: #4a5566 }
.answer { font-size: 1.2rem; font-weight: 600; color: inherit; margin-top: 1.2rem }
.doubts { background: #fff6e5; border-left: 4px solid #d55e00; padding: .1rem 1rem .8rem;
  margin-top: 1.4rem } .doubts h2 { margin-top: .7rem }
code { white-space: nowrap; font-size: .9em } img { max-width: 100% } .table { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem .6rem; border-bottom: 1px solid #dde2e8;
  overflow-wrap: normal; unicode-bidi: isolate }
summary { margin-top: 2rem; font-weight: 600; cursor: pointer }
@media print { section { break-inside: avoid } }
"""


def _text(text: object) -> str:
    return escape(printable(str(text)))


def _prose(text: str) -> str:
    """Flags are set as code, which keeps a line from breaking after their dashes."""
    return _FLAG.sub(r"<code>\g<0></code>", _text(text))


def _list(title: str, items: list[str], kind: str = "") -> str:
    if len(items) > _MOST_ITEMS:
        items = [*items[:_MOST_ITEMS], f"{len(items) - _MOST_ITEMS:,} more are in run.json."]
    entries = "".join(f"<li>{_prose(item)}</li>" for item in items)
    return f'<section class="{kind}"><h2>{title}</h2><ul>{entries}</ul></section>'


def _row(cells: Iterable[str], tag: str) -> str:
    shown = (c if len(c) <= _LONGEST_CELL else c[:_LONGEST_CELL] + "..." for c in cells)
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in shown) + "</tr>"


def _detail(part: Table | Plot, images: Mapping[str, bytes]) -> str:
    if isinstance(part, Plot):
        data = base64.b64encode(images[part.name]).decode()
        width = round(96 * part.figure.get_figwidth())
        body = f'<img alt="{_text(part.title)}" width="{width}" src="data:image/png;base64,{data}">'
    else:
        rows = "\n".join([_row(part.header, "th"), *(_row(row, "td") for row in part.rows)])
        body = f'<div class="table"><table>{rows}</table></div>'
    return f"<section><h2>{_text(part.title)}</h2><p>{_text(part.caption)}</p>{body}</section>"


def _provenance(record: RunRecord) -> list[Table]:
    options = [
        [f"--{name.replace('_', '-')}", value if isinstance(value, str) else json.dumps(value)]
        for name, value in record.options.as_dict().items()
        if value is not None and value is not False
    ]
    inputs = [
        [path, f"{facts.bytes:,}", facts.sha256 or facts.sha256_of_blocks or ""]
        for path, facts in list(record.inputs.items())[:_MOST_ITEMS]
    ]
    return [
        Table("Options", "Defaults included.", ["Option", "Value"], options),
        Table("Inputs", "", ["File", "Bytes", "SHA-256"], inputs),
    ]


def render(content: Content, name: str, record: RunRecord, images: Mapping[str, bytes]) -> str:
    """`images` has each plot as PNG."""
    title = _text(f"{content.title}: {name}")
    origin = f"gpu-epistasis {record.version} {record.command}, started {record.started}"
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1><p>{_text(origin)}</p>",
        f'<p class="answer">{_prose(content.answer)}</p>' if content.answer else "",
        _list("What was run", content.run),
        _list("What was found", content.found),
        _list("What to distrust", [*record.warnings, *content.doubts], "doubts"),
        *(_detail(part, images) for part in content.details if _has_content(part)),
        "<details><summary>Options and inputs</summary>",
        *(_detail(table, images) for table in _provenance(record) if table.rows),
        "</details></body></html>\n",
    ]
    return "\n".join(parts)


def _has_content(part: Table | Plot) -> bool:
    return isinstance(part, Plot) or bool(part.rows)
