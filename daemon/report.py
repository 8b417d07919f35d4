"""`report.html`."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..calculator.model import Figure
from ..calculator.pages import COLOURS, Chart, chart, line, render_page
from ..calculator.result import Reals
from ..protocol.errors import InputError
from .config import Fixed
from .curves import CurveReader, Curves
from .space import Space
from .state import FitState
from .summary import FitResult, describe_luck

_BLUE, _RED, _INK = COLOURS[0], COLOURS[2], COLOURS[-1]
_MAX_HISTORY_POINTS = 2000


class _Row(NamedTuple):
    name: str
    value: str
    searched: str
    meaning: str


def derived_figures(space: Space, result: FitResult) -> list[Figure]:
    """Return R0 and the like at the best parameters, if they are those of a built-in model."""
    try:
        model, parameters = space.check(list(result.best.parameters.values()))
    except InputError:
        return []
    return model.figures(parameters)


def render_report(
    state: FitState, result: FitResult, reader: CurveReader, reruns: list[Curves], scores: Reals
) -> bytes:
    """Write the report. `reruns` and `scores` are those of the best parameters on fresh seeds."""
    best, charts = reader.best, {"convergence": _convergence(state)}
    if best.observed is not None:
        curves = _runs(best.fitted, [each.fitted for each in reruns])
        data = line("Data", range(1, len(best.observed) + 1), best.observed.tolist())
        marker = {"color": _INK, "size": 8}
        curves.append({**data, "mode": "markers", "marker": marker, "cliponaxis": False})
        charts["fit"] = chart(curves, "Observation", "Value", rangemode="tozero")
    if best.simulated is not None:
        curves = _runs(best.simulated, [each.simulated for each in reruns])
        charts["simulated"] = chart(curves, "Row of the solution", reader.label, rangemode="tozero")
    if spread := _scores(scores[abs(scores) < 1e300], result.best.score):
        charts["scores"] = spread
    return render_page(
        Path(__file__).with_name("templates") / "report.html",
        f"Fit of {state.plan.space.prefix}",
        charts,
        result=result,
        luck=describe_luck(result),
        label=reader.label,
        figures=derived_figures(state.plan.space, result),
        parameters=list(_parameters(state, result)),
        config=state.plan.config,
        calculator=state.plan.solver,
    )


def _runs(best: Reals | None, reruns: list[Reals | None]) -> list[Chart]:
    """Draw the best run over the band of the reruns. A run that has ended keeps its last value."""
    if best is None:
        return []
    curves = []
    if runs := [run for run in reruns if run is not None]:
        table = np.empty((len(runs), max(map(len, runs))))
        for row, run in zip(table, runs, strict=True):
            row[: len(run)], row[len(run) :] = run, run[-1]
        steps = range(1, 1 + table.shape[1])
        low, median, high = np.quantile(table, [0.05, 0.5, 0.95], axis=0).tolist()
        edge = {"line": {"width": 0, "color": _BLUE}, "legendgroup": "band"}
        curves = [
            line("5% of reruns are below", steps, low, showlegend=False, **edge),
            line("90% band of reruns", steps, high, fill="tonexty", fillcolor="#0072b22e", **edge),
            line("Median of reruns", steps, median, line={"color": _BLUE, "dash": "dash"}),
        ]
    steps = range(1, 1 + len(best))
    return [*curves, line("Best run", steps, best.tolist(), line={"color": _RED, "width": 2.5})]


def _scores(scores: Reals, best: float) -> Chart | None:
    """Draw the reruns' scores, unless they are all as good as the same."""
    shown = scores[scores <= np.quantile(scores, 0.99)] if len(scores) else scores
    low, high = shown.min(initial=best), shown.max(initial=best)
    if high - low <= 1e-9 * max(abs(low), abs(high), 1e-290):
        return None
    counts, edges = np.histogram(shown, 60, (low, high))
    centres = ((edges[:-1] + edges[1:]) / 2).tolist()
    bars = {"type": "bar", "name": "Reruns", "x": centres, "y": counts.tolist()}
    mark = line("Best score", [best, best], [0, int(counts.max())], line={"color": _RED})
    return chart([bars, {**mark, "mode": "lines+markers"}], "Score", "Reruns")


def _convergence(state: FitState) -> Chart:
    points: dict[int, float] = {}
    stride, last = 1 + state.swarm.iteration // _MAX_HISTORY_POINTS, None
    for row in state.history.rows():
        with suppress(ValueError, KeyError):
            iteration, score = int(row["iteration"]), float(row["F"])
            early = score != last and len(points) < _MAX_HISTORY_POINTS
            if early or iteration % stride == 0 or iteration == state.swarm.iteration:
                points[iteration] = last = score
    curve = line("Best score", list(points), list(points.values()), line={"shape": "hv"})
    drawn = chart(
        [{**curve, "mode": "lines" if len(points) > 1 else "markers"}], "Iteration", "Best score"
    )
    if len(points) > 100:
        drawn["layout"]["xaxis"] |= {"type": "log", "dtick": 1}
    return drawn


def _parameters(state: FitState, result: FitResult) -> Iterator[_Row]:
    plan = state.plan
    fields = plan.space.model.schema.model_fields if plan.space.model else {}
    meanings = {name.lower(): field.description or "" for name, field in fields.items()}
    for each in sorted(plan.config.parameters, key=lambda each: isinstance(each, Fixed)):
        meaning = meanings.get(each.name.lower(), "")
        if isinstance(each, Fixed):
            yield _Row(each.name, each.text, "fixed", meaning)
        else:
            value = f"{result.best.parameters[each.name]:.6g}"
            yield _Row(each.name, value, f"{each.low:g} to {each.high:g}", meaning)
