"""A document as one HTML page that needs nothing else."""

import base64
from html import escape
from itertools import groupby
from pathlib import Path

from mfsim.files import write_text, writing
from mfsim.report.document import Chart, Command, Document, Table, Warn
from mfsim.version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 76rem; margin: 0 auto;
  padding: 1rem 1.25rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd }
p { max-width: 50rem }
pre { background: #f4f4f4; padding: .7rem; white-space: pre-wrap }
.warn { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem .8rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem; overflow-wrap: normal }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e5e5e5; white-space: nowrap;
  vertical-align: top }
th { border-bottom-color: #888; white-space: normal; vertical-align: bottom }
.text { text-align: left }
.long { white-space: normal; min-width: 14rem }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0 }
figure svg { width: 100%; height: auto }
h3 { font-size: 1rem; margin: .5rem 0 0 }
figcaption a { white-space: nowrap }
figcaption, footer { font-size: .85rem; color: #555 }
footer { margin-top: 2rem }
@media (max-width: 40rem) { table { font-size: .8rem } th, td { padding: .25rem .4rem } .text { white-space: normal } }
"""


def write(document: Document, path: Path) -> None:
    parts = [f"<h1>{escape(document.title)}</h1>"]
    for section in document.sections:
        parts.append(f"<h2>{escape(section.title)}</h2>")
        for are_charts, blocks in groupby(section.blocks, lambda block: isinstance(block, Chart)):
            text = "\n".join(map(_block, blocks))
            parts.append(f'<div class="figures">{text}</div>' if are_charts else text)
    body = "\n".join(parts)
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(document.title)}</title><style>{_STYLE}</style></head>\n<body>{body}\n<footer>Made by mfsim "
        f"{__version__}. For the figures as PDF files, run <code>python -m mfsim report FOLDER figures=pdf</code>."
        "</footer></body></html>\n",
    )


def write_figures(document: Document, folder: Path, suffix: str) -> None:
    from mfsim.report import drawing

    with writing(folder):
        folder.mkdir(exist_ok=True)
    for chart in document.charts():
        drawing.save(chart, folder / f"{chart.name}.{suffix}")


def fragment(*blocks: str | Table) -> str:
    """For a notebook."""
    return "".join(map(_block, blocks))


def _block(block: str | Warn | Command | Table | Chart) -> str:
    if isinstance(block, Chart):
        return _figure(block)
    if isinstance(block, Table):
        rows = "\n".join(_row("td", row, block.text_columns) for row in block.rows)
        return f'<div class="table"><table>{_row("th", block.header, block.text_columns)}\n{rows}</table></div>'
    if isinstance(block, Command):
        return f"<pre>{escape(block.text)}</pre>"
    return f'<p class="warn">{escape(block.text)}</p>' if isinstance(block, Warn) else f"<p>{escape(block)}</p>"


def _row(tag: str, cells: list[str], text_columns: int) -> str:
    kinds = (' class="text long"' if len(cell) > 40 else ' class="text"' for cell in cells[:text_columns])
    return "<tr>" + "".join(f"<{tag}{next(kinds, '')}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _figure(chart: Chart) -> str:
    from mfsim.report import drawing

    svg = drawing.svg(chart)
    link = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode(errors='replace')).decode()}"
    inline = svg.replace("<svg ", f'<svg role="img" aria-label="{escape(chart.title)}" ', 1)
    return (
        f"<figure><h3>{escape(chart.title)}</h3>{inline}<figcaption>{escape(chart.caption)} "
        f'<a download="{escape(chart.name)}.svg" href="{link}">Save as SVG</a></figcaption></figure>'
    )
