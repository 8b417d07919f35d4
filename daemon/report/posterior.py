"""Charts of a posterior: its marginal distributions over their priors, and its strongest ridges."""

import numpy as np

from ...calculator.kit.arrays import Reals
from ...calculator.pages import BLUE, INK, Chart, chart, line
from ..findings.findings import Findings
from ..findings.identifiability import MarginalPrior
from ..findings.intervals.sample import interval_of
from ..findings.result import Interval
from ..methods.weights import resample_with_counts
from .parameters import ParameterLabels

_MAX_MARGINALS = 60
_MAX_SCATTER_POINTS = 400
_BINS = 25
_MAX_INTEGER_SPAN = 40
"""Integers that span no more than this get a bin each."""
_BAR_GAP = 0.05
_MIN_LOG_AXIS_RATIO = 5
"""A parameter on a log scale is drawn on one if its interval's ends are so many times apart."""


def posterior_charts(findings: Findings) -> dict[str, Chart]:
    """Draw the histograms and the scatter plots."""
    fitted = findings.estimates.sample
    sample = findings.estimates.sample_with_derived()
    identifiability = findings.identifiability
    if not (fitted and sample and identifiability):
        return {}
    derived_names = sample.names[len(fitted.names) :]
    labels = ParameterLabels(findings)
    titles = [
        labels.axis_title(name, interval.median) for name, interval in fitted.intervals().items()
    ] + derived_names
    priors = [identifiability.priors.get(name) for name in sample.names]
    charts = {
        f"marginal{index}": _marginal(title, sample.values[:, index], sample.weights, priors[index])
        for index, title in enumerate(titles[:_MAX_MARGINALS])
    }
    # The dots are all alike, so the draws are picked by their weights.
    picked, _ = resample_with_counts(sample.weights, _MAX_SCATTER_POINTS)
    for index, pair in enumerate(identifiability.pairs):
        x, y = map(sample.names.index, pair)
        figure = _scatter(titles[x], titles[y], sample.values[picked][:, [x, y]])
        for axis, prior in (("xaxis", priors[x]), ("yaxis", priors[y])):
            if prior and prior.parameter.log:
                figure["layout"][axis]["type"] = "log"
        charts[f"pair{index}"] = figure
    return charts


def _marginal(title: str, values: Reals, weights: Reals, prior: MarginalPrior | None) -> Chart:
    """Draw a histogram whose bars are darker within the 90% interval, and the prior as a line."""
    interval = interval_of(values, weights)
    logarithmic = bool(prior and prior.parameter.log and not prior.parameter.whole)
    logarithmic = logarithmic and interval.high > _MIN_LOG_AXIS_RATIO * interval.low
    if logarithmic:
        logs = np.log(values)
        edges = np.exp(_bin_edges(logs, interval_of(logs, weights)))
    else:
        edges = _bin_edges(values, interval)
    shares, _ = np.histogram(values, edges, weights=weights)
    centres = (edges[:-1] + edges[1:]) / 2
    pale_blue = BLUE + "55"
    colours = [BLUE if interval.low <= centre <= interval.high else pale_blue for centre in centres]
    bars: Chart = {
        "type": "bar",
        "name": "Posterior",
        "x": centres.tolist(),
        "y": shares.tolist(),
        "marker": {"color": colours},
    }
    if logarithmic:
        bars["width"] = ((1 - _BAR_GAP) * np.diff(edges)).tolist()
    traces: list[Chart] = [bars]
    if prior:
        style = {"color": INK, "width": 1.5}
        traces.append(line("Prior", centres.tolist(), prior.masses(edges).tolist(), line=style))
    figure = _compact(chart(traces, title, "Share", tickformat=".0%"))
    if logarithmic:
        figure["layout"]["xaxis"]["type"] = "log"
    return figure


def _bin_edges(values: Reals, interval: Interval) -> Reals:
    """Return even bins, which leave out what is further from `interval` than its width."""
    margin = max(interval.high - interval.low, 1e-9 * abs(interval.median), 1e-100)
    left = max(values.min(), interval.low - margin)
    right = min(values.max(), interval.high + margin)
    are_integers = not (values % 1).any()
    if are_integers and right - left <= _MAX_INTEGER_SPAN:
        return np.arange(left - 0.5, right + 1, dtype=np.float64)
    return np.linspace(left, right, _BINS + 1, dtype=np.float64)


def _scatter(x_title: str, y_title: str, points: Reals) -> Chart:
    x, y = points.T.tolist()
    marker = {"color": BLUE, "opacity": 0.5, "size": 4, "line": {"width": 0}}
    draws = line("Draws", x, y, mode="markers", marker=marker)
    return _compact(chart([draws], x_title, y_title))


def _compact(figure: Chart) -> Chart:
    figure["layout"] |= {"hovermode": "closest", "bargap": _BAR_GAP}
    figure["layout"]["margin"]["t"] = 10
    return figure
