"""Charts of the case data against the fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...calculator.pages import Chart, chart
from ..conclusion import Conclusion
from .runs import band, best_line, dots, median_line, quantiles_of

if TYPE_CHECKING:
    from ..data.comparison import Comparison


def series_charts(conclusion: Conclusion) -> dict[str, Chart]:
    """Draw each series with its bands and forecast, and its residuals."""
    comparison, compared = conclusion.plan.comparison, conclusion.compared
    if not (comparison and compared):
        return {}
    charts, reruns = {}, quantiles_of([each.fitted for each in conclusion.reruns.curves])
    for index, (track, part) in enumerate(
        zip(comparison.data.tracks, comparison.parts, strict=True)
    ):
        times, fitted = _times(comparison, index), compared.fitted[0, part]
        curves, shapes = [], []
        if prediction := conclusion.assessment.prediction:
            ahead, own = _times(prediction.comparison, index), prediction.comparison.parts[index]
            curves += band("90% band of observations", ahead, prediction.data[:, own], "24")
            curves += band("90% band of the model", ahead, prediction.model[:, own], "40")
            curves.append(median_line("Median", ahead, prediction.model[1, own]))
            shapes = [_forecast(times[-1], ahead[-1])] if len(ahead) > len(times) else []
        elif reruns is not None:
            curves += band("90% band of reruns", times, reruns[:, part])
            curves.append(median_line("Median of reruns", times, reruns[1, part]))
        curves += [best_line(times, fitted), dots("Data", times, track.values)]
        axis = " and ".join(track.source.request.time)
        drawn = chart(curves, axis, track.name, rangemode="tozero")
        drawn["layout"]["shapes"] = shapes
        residuals = dots("Data minus the best run", times, np.asarray(track.values - fitted))
        charts[f"series{index}"] = drawn
        charts[f"residuals{index}"] = chart([residuals], axis, "Residual", zeroline=True)
    return charts


def _times(comparison: "Comparison", series: int) -> list[Any]:
    return list(map(comparison.data.clock.label, comparison.data.tracks[series].days.tolist()))


def _forecast(start: object, end: object) -> dict[str, Any]:
    return {
        "type": "rect",
        "x0": start,
        "x1": end,
        "y0": 0,
        "y1": 1,
        "yref": "paper",
        "fillcolor": "#1c24300d",
        "line": {"width": 0},
        "layer": "below",
        "label": {"text": "Forecast", "textposition": "top center"},
    }
