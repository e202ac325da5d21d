"""One HTML file that opens offline, made of cards, notes, tables and Plotly figures.

    html = page("Study", [Cards([Card("Runs", "12")]), Figure("Cost", [{"x": xs, "y": ys}])])

Every string is shown as text, so users' names are safe anywhere but in a `hovertemplate`.
"""

import html
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

from jinja2 import Environment, StrictUndefined, Template

from jaxsched.model.version import VERSION

Tone = Literal["plain", "good", "bad"]
COLOURS = ("#2563a8", "#e08a1e", "#2e9467", "#c8443c", "#7d5bb0", "#2aa3b5", "#8a6d4b", "#77808c")
_ASSETS = Path(__file__).parent / "assets"


class Card(NamedTuple):
    label: str
    value: str
    note: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Cards:
    """A row of headline figures."""

    cards: Sequence[Card]


@dataclass(frozen=True)
class Notes:
    """A list of sentences."""

    title: str
    lines: Sequence[str]
    tone: Tone = "plain"
    note: str = ""
    half: bool = False


@dataclass(frozen=True)
class Table:
    """Sortable by any column; a long one gets pages and a search box. Numbers stay numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    half: bool = False  # half the page's width


@dataclass(frozen=True)
class Figure:
    """Plotly's `data` and `layout` as plain dicts, which may hold NumPy arrays."""

    title: str
    data: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""
    height: int = 340
    half: bool = False


@dataclass(frozen=True)
class Drawing:
    """A section that `drawers[drawer]` of the page's script fills. `data` must be plain JSON."""

    title: str
    drawer: str
    data: Any
    note: str = ""
    half: bool = False


Block = Cards | Notes | Table | Figure | Drawing


def page(title: str, blocks: Sequence[Block], subtitle: str = "", script: str = "") -> str:
    """The whole page as text. `script` is JavaScript of our own that adds to `drawers`."""
    content = {"colours": COLOURS, "blocks": [_content(block) for block in blocks]}
    return _template().render(
        title=title,
        subtitle=subtitle,
        version=VERSION,
        blocks=[(type(block).__name__.lower(), block) for block in blocks],
        style=asset("page.css"),
        content=json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        scripts=[_plotly_js(), asset("page.js") + script],
    )


def asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _content(block: Block) -> tuple[str, Any] | None:
    """The drawer of a block and what it draws; None for blocks that are plain HTML."""
    if isinstance(block, Figure):
        figure = {"data": block.data, "layout": {"height": block.height, **block.layout}}
        return "figure", _plain(figure, escape=True)
    if isinstance(block, Table):
        return "table", _plain({"columns": block.columns, "rows": block.rows}, escape=False)
    return (block.drawer, block.data) if isinstance(block, Drawing) else None


def _plain(value: Any, escape: bool) -> Any:
    """Strict JSON. Plotly reads tags in its labels, so a figure's strings are escaped."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {
            key: _plain(item, escape and key not in ("hovertemplate", "texttemplate"))
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [_plain(item, escape) for item in value]
    return html.escape(str(value), quote=False) if escape else str(value)


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, trim_blocks=True, undefined=StrictUndefined)
    return environment.from_string(asset("page.html.j2"))


def _plotly_js() -> str:
    """The script that the plotly package ships, read without importing the package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("a report needs the plotly package", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
