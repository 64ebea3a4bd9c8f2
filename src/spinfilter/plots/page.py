"""A chart as one HTML file, which holds all that it needs and asks the network for nothing."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from html import escape
from importlib.resources import files

from spinfilter.files.output import atomic
from spinfilter.files.text import PathLike
from spinfilter.model.errors import one_line
from spinfilter.model.version import VERSION
from spinfilter.plots.chart import Chart, Curve, Section
from spinfilter.plots.interactive import MOST_POINTS, Arrays, figure
from spinfilter.plots.origin import Origin

# With this the browser itself refuses any request.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
_HINT = "Drag to zoom, and double-click to go back. Click an entry of a legend to hide it."


@dataclass(frozen=True, eq=False, repr=False)
class Page:
    """What `page` returns. As the last line of a notebook's cell, it shows below that.

    Attributes:
        html: The whole document.
    """

    html: str
    _height: int = 800

    def __repr__(self) -> str:
        return f"<Page: {len(self.html) / 1e6:.1f} MB>"

    def save(self, path: PathLike) -> None:
        """Write it to a file that ends in .html, whole or not at all."""
        with atomic(path, kind="page") as file:
            file.write(self.html.encode(errors="backslashreplace"))

    def _repr_html_(self) -> str:
        """In a frame, so that it and the notebook leave each other's styles and scripts alone."""
        frame = f'style="width:100%;height:{self._height}px;border:0"'
        allowed = 'sandbox="allow-scripts allow-downloads"'
        return f'<iframe {frame} {allowed} srcdoc="{escape(self.html)}"></iframe>'


def as_page(chart: Chart, origin: Origin, spelt: Callable[[str], str] = str) -> Page:
    """The chart's warnings, figures and sections, and what made them.

    Args:
        spelt: Turns the library's keywords in a sentence into those that the reader uses.
    """
    from plotly.offline import get_plotlyjs

    arrays = Arrays()
    rows = [[s and figure(s, 1 / len(row), arrays) for s in row] for row in chart.rows]
    chosen = [mark for mark in chart.marks() if isinstance(mark, Curve) and mark.only is not None]
    choices = list(dict.fromkeys(str(mark.only) for mark in chosen))
    warnings = list(map(spelt, chart.warnings))
    if arrays.was_thinned:
        warnings.append(
            f"Of a curve with over {MOST_POINTS:,} points, this page holds only the lowest and the"
            " highest of each short run."
        )
    sections = [section._replace(text=spelt(section.text)) for section in chart.sections()]
    body = [
        _element("h1", chart.title),
        *(_element("p", f"Warning: {text}", 'class="warning"') for text in warnings),
        _element("p", _HINT, 'class="hint"'),
        *_chooser(choices, any(mark.width for mark in chosen)),
        *(f'<div class="row">{"<div></div>" * len(row)}</div>' for row in rows),
        *(line for section in sections for line in _section(section, choices)),
        "<footer>",
        *_section(_made_by(origin), []),
        "</footer>",
    ]
    values = {"figures": [each for row in rows for each in row], "arrays": arrays.encoded}
    # With "<" spelt out, no text can end the element that holds it.
    data = json.dumps(values | {"choices": choices}, allow_nan=False).replace("<", r"\u003c")
    own = files("spinfilter.plots")
    document = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta name="generator" content="spinfilter {VERSION}">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        _element("title", chart.title),
        f"<style>\n{(own / 'page.css').read_text(encoding='utf-8')}</style>\n</head>\n<body>",
        *body,
        "<noscript>The figures need JavaScript.</noscript>",
        f'<script type="application/json" id="chart">{data}</script>',
        f"<script>{get_plotlyjs()}</script>",
        f"<script>\n{(own / 'page.js').read_text(encoding='utf-8')}</script>\n</body>\n</html>\n",
    ]
    drawn = sum(max(each["layout"]["height"] for each in row if each) for row in rows)
    words = 60 * len(warnings) + sum(130 + 28 * len(section.table) for section in sections)
    return Page("\n".join(document), 280 + drawn + words)


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{f'{tag} {attributes}'.strip()}>{escape(one_line(text))}</{tag}>"


def _chooser(choices: list[str], has_dips: bool) -> Iterator[str]:
    if choices:
        yield f"<nav>Choose a spin to {'see its own dips' if has_dips else 'find it on the map'}:"
        for at, name in enumerate(choices):
            yield _element("button", name, f'data-choice="{at}" aria-pressed="false"')
        yield "</nav>"


def _section(section: Section, choices: list[str]) -> Iterator[str]:
    if section.heading:
        yield _element("h2", section.heading)
    if section.text:
        yield _element("p", section.text)
    if section.command:
        yield _element("pre", section.command)
    if section.table:
        header, *rows = section.table
        yield f"<table><tr>{_cells('th', header)}</tr>"
        for row in rows:
            choice = f' data-choice="{choices.index(row[0])}"' if row[0] in choices else ""
            yield f"<tr{choice}>{_cells('td', row)}</tr>"
        yield "</table>"


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(_element(tag, text) for text in texts)


def _made_by(origin: Origin) -> Section:
    now = datetime.now().astimezone().strftime("%Y-%m-%d at %H:%M %z")
    how = "by this command:" if origin.command else "from Python."
    inputs = list(origin.checksums())
    table = [("input", "SHA-256"), *inputs] if inputs else []
    text = f"Made with spinfilter {VERSION} on {now}, {how}"
    return Section("What made this page", text, table, origin.command)
