"""HTML pages with charts, each one file that opens offline."""

import html
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias

import jinja2

Chart: TypeAlias = dict[str, Any]

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#1c2430")


def line(name: str, x: Sequence[float], y: Sequence[float | None], **style: Any) -> Chart:
    """Describe one curve. Plotly reads markup in a name, so it is escaped."""
    return {"name": html.escape(name), "x": list(x), "y": list(y), "mode": "lines", **style}


def chart(curves: list[Chart], x_title: str, y_title: str, **y_axis: Any) -> Chart:
    """Describe a chart for Plotly."""
    axis = {"gridcolor": "#e8ecf2", "zeroline": False, "automargin": True}
    layout = {
        "colorway": COLOURS,
        "font": {"family": "system-ui, sans-serif", "size": 13},
        "hovermode": "x unified",
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "margin": {"l": 50, "r": 10, "t": 30, "b": 40},
        "xaxis": {**axis, "title": {"text": html.escape(x_title)}},
        "yaxis": {**axis, "title": {"text": html.escape(y_title)}, **y_axis},
    }
    return {"data": curves, "layout": layout}


def render_page(template: Path, title: str, charts: Mapping[str, Chart], **values: Any) -> bytes:
    """Fill in a template that extends page.html. Each chart goes in the element of its id."""
    page = _environment(template.parent).get_template(template.name)
    return page.render(title=title, charts=charts, plotly=plotly_script(), **values).encode()


def plotly_script() -> str:
    """Return Plotly's JavaScript, from its Python package."""
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


@cache
def _environment(folder: Path) -> jinja2.Environment:
    loader = jinja2.FileSystemLoader([folder, Path(__file__).with_name("templates")])
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
