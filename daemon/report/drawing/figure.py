"""A Plotly figure as escaped HTML with inline SVG, which `templates/standalone.html` styles.

The curves stretch with the page, in a nested SVG whose strokes do not scale. The ticks are placed
in percent, so their text keeps its size on a phone.
"""

from collections.abc import Iterator, Mapping
from html import escape, unescape
from itertools import cycle
from typing import Any

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.pages import BLUE, COLOURS, Chart, horizontal_line
from . import paths
from .axes import ChartAxis, make_axis

_STRETCHED = f'viewBox="0 0 {paths.SIDE} {paths.SIDE}" preserveAspectRatio="none"'
_BAR_HALF_WIDTH = 0.47
"""As a fraction of the distance between two bars' centres."""
_MAX_UNCROWDED_CHARACTERS = 40
"""If the labels of the x axis take more, the style sheet hides every other one on a narrow page."""


def draw(chart: Chart, name: str = "", small: bool = False, max_points: int = 1000) -> str:
    """Draw a chart's lines, bands, markers, bars and shapes, as a figure whose id is `name`.

    A long curve is downsampled to about `max_points` points.
    """
    x_axis, y_axis = _make_axes(chart)
    canvas = _SvgCanvas(x_axis, y_axis, max_points)
    layout = chart["layout"]
    if layout["yaxis"].get("zeroline"):
        canvas.add_shape(horizontal_line(0))
    for shape in layout.get("shapes", ()):
        canvas.add_shape(shape)
    for trace, colour in zip(chart["data"], cycle(COLOURS)):
        canvas.add_trace(trace, colour)

    classes = "plot small" if small else "plot"
    id_attribute = f' id="{escape(name)}"' if name else ""
    legend = "".join(canvas.legend) if len(canvas.legend) > 1 else ""
    margin = 1 + max(map(len, y_axis.ticks.values()), default=0)
    description = escape(f"Chart of {y_axis.title} against {x_axis.title}")
    return (
        f'<figure class="{classes}"{id_attribute}>'
        f'<figcaption><span class="ytitle">{escape(y_axis.title)}</span>{legend}</figcaption>'
        f'<div style="margin-left:{margin}ch"><svg role="img" aria-label="{description}">'
        f"{''.join(_grid_and_tick_labels(x_axis, y_axis))}"
        f"<svg {_STRETCHED}>{''.join(canvas.clipped_paths)}</svg>"
        f'<svg class="dots" {_STRETCHED}>{"".join(canvas.marker_paths)}</svg>'
        f"{''.join(canvas.labels)}"
        f"</svg><p>{escape(x_axis.title)}</p></div></figure>"
    )


def sparkline(values: Reals) -> str:
    """Draw values with no axes, on a scale that includes zero."""
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    fractions = (values - low) / (high - low or 1)
    path = paths.curve(np.linspace(0, 1, len(values)), fractions, max_points=len(values))
    return f'<svg class="spark" {_STRETCHED}><path d="{path}"/></svg>'


def _make_axes(chart: Chart) -> tuple[ChartAxis, ChartAxis]:
    """Return the x axis and the y axis. Bars need room for their width, and start at zero."""
    traces = chart["data"]
    x_values = [trace["x"] for trace in traces]
    y_values = [trace["y"] for trace in traces]
    y_layout = chart["layout"]["yaxis"]
    for trace in traces:
        if trace.get("type") == "bar":
            x_values.extend(_bar_edges(trace))
            y_layout = y_layout | {"rangemode": "tozero"}
    x_axis = make_axis(chart["layout"]["xaxis"], x_values, vertical=False)
    y_axis = make_axis(y_layout, y_values, vertical=True)
    return x_axis, y_axis


def _bar_edges(trace: Chart) -> tuple[list[float], list[float]]:
    """Return the bars' left edges and their right edges."""
    centres = np.array(trace["x"], np.float64)
    spacing = float(np.diff(centres).min()) if len(centres) > 1 else 1.0
    half_width = np.array(trace["width"]) / 2 if "width" in trace else _BAR_HALF_WIDTH * spacing
    return (centres - half_width).tolist(), (centres + half_width).tolist()


def _shape_ends(shape: Mapping[str, Any], axis_name: str, axis: ChartAxis) -> Reals:
    """Return a shape's two ends as fractions of an axis. Plotly's "paper" ones are so already."""
    ends = [shape[f"{axis_name}0"], shape[f"{axis_name}1"]]
    if shape.get(f"{axis_name}ref") == "paper":
        return np.array(ends, np.float64)
    return axis.fractions_of(ends)


def _grid_and_tick_labels(x_axis: ChartAxis, y_axis: ChartAxis) -> Iterator[str]:
    side = paths.SIDE
    grid = [f"M0 {side * (1 - y_axis.fraction(tick)):.0f}h{side}" for tick in y_axis.ticks]
    grid += [f"M{side * x_axis.fraction(tick):.0f} 0v{side}" for tick in x_axis.ticks]
    yield f'<svg class="rules" {_STRETCHED}><path d="{"".join(grid)}"/></svg>'

    yield '<g class="y">'
    for tick, label in y_axis.ticks.items():
        yield f'<text y="{1 - y_axis.fraction(tick):.1%}">{label}</text>'
    yield "</g>"

    characters = sum(len(label) + 2 for label in x_axis.ticks.values())
    yield '<g class="x many">' if characters > _MAX_UNCROWDED_CHARACTERS else '<g class="x">'
    for tick, label in x_axis.ticks.items():
        yield f'<text x="{x_axis.fraction(tick):.1%}">{label}</text>'
    yield "</g>"


class _SvgCanvas:
    """Collects a chart's elements, by layer.

    Each `_draw` method returns the HTML attributes of the swatch that stands for it in the legend.
    """

    def __init__(self, x_axis: ChartAxis, y_axis: ChartAxis, max_points: int) -> None:
        self._x_axis = x_axis
        self._y_axis = y_axis
        self._max_points = max_points
        self._previous_y: Reals = np.empty(0)
        """That of the last trace, down to which a band is filled."""
        self.clipped_paths: list[str] = []
        self.marker_paths: list[str] = []
        """These are not clipped, so that a marker on the chart's edge is drawn whole."""
        self.labels: list[str] = []
        self.legend: list[str] = []

    def add_trace(self, trace: Chart, default_colour: str) -> None:
        x = self._x_axis.fractions_of(trace["x"])
        y = self._y_axis.fractions_of(trace["y"])
        line = trace.get("line", {})
        mode = trace.get("mode", "lines")
        colour = line.get("color", default_colour)
        swatch = ""
        if trace.get("type") == "bar":
            swatch = self._draw_bars(trace, y, colour)
        elif trace.get("fill") == "tonexty":
            swatch = self._draw_band(x, y, trace.get("fillcolor", f"{BLUE}2e"))
        elif "lines" in mode and line.get("width") != 0:
            path = paths.curve(x, y, self._max_points, stepped=line.get("shape") == "hv")
            swatch = self._draw_line(path, line, colour)
        if "markers" in mode:
            swatch = self._draw_markers(paths.markers(x, y), trace.get("marker", {}), colour)
        if swatch and trace.get("showlegend", True):
            self.legend.append(f"<span {swatch}>{escape(unescape(trace['name']))}</span>")
        self._previous_y = y

    def add_shape(self, shape: Mapping[str, Any]) -> None:
        """Add a line or a rectangle, with its label if it has one."""
        x = _shape_ends(shape, "x", self._x_axis)
        y = _shape_ends(shape, "y", self._y_axis)
        if shape["type"] == "line":
            line = {"width": 1, "color": COLOURS[-1]} | shape.get("line", {})
            self._draw_line(paths.curve(x, y, max_points=2), line, line["color"])
        else:
            self._fill(paths.rectangles(x[:1], x[1:], y[:1], y[1:]), shape["fillcolor"])
        if text := shape.get("label", {}).get("text"):
            placement = f'x="{min(x[1], 1):.1%}" dx="-4" y="14" text-anchor="end"'
            self.labels.append(f"<text {placement}>{escape(unescape(text))}</text>")

    def _fill(self, path: str, colour: str) -> None:
        self.clipped_paths.append(f'<path fill="{escape(colour)}" d="{path}"/>')

    def _draw_band(self, x: Reals, y: Reals, colour: str) -> str:
        self._fill(paths.area(x, self._previous_y, y, self._max_points), colour)
        return _swatch("key box", colour)

    def _draw_line(self, path: str, line: Mapping[str, Any], colour: str) -> str:
        is_dashed = line.get("dash", "solid") != "solid"
        style = f'stroke="{escape(colour)}" stroke-width="{float(line.get("width", 2)):g}"'
        if is_dashed:
            style += ' stroke-dasharray="6 4"'
        self.clipped_paths.append(f'<path {style} d="{path}"/>')
        return _swatch("key dashed" if is_dashed else "key", colour)

    def _draw_markers(self, path: str, marker: Mapping[str, Any], default_colour: str) -> str:
        colour = marker.get("color", default_colour)
        size = float(np.median(marker.get("size", 6)))
        style = f'stroke="{escape(colour)}" stroke-width="{size:.2g}"'
        if "opacity" in marker:
            style += f' opacity="{marker["opacity"]:g}"'
        self.marker_paths.append(f'<path {style} d="{path}"/>')
        if marker.get("symbol") != "circle-open":
            return _swatch("key dot", colour)
        # A ring is a dot with a smaller white one on top.
        self.marker_paths.append(f'<path stroke="#fff" stroke-width="{size - 2:.2g}" d="{path}"/>')
        return _swatch("key ring", colour)

    def _draw_bars(self, trace: Chart, tops: Reals, default_colour: str) -> str:
        colours = np.broadcast_to(trace.get("marker", {}).get("color", default_colour), len(tops))
        lefts, rights = map(self._x_axis.fractions_of, _bar_edges(trace))
        bottoms = self._y_axis.fractions_of([0] * len(tops))
        for colour in dict.fromkeys(colours.tolist()):
            bars = colours == colour
            path = paths.rectangles(lefts[bars], rights[bars], bottoms[bars], tops[bars])
            self._fill(path, colour)
        return _swatch("key box", default_colour)


def _swatch(classes: str, colour: str) -> str:
    return f'class="{classes}" style="color:{escape(colour)}"'
