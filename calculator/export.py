"""One result as a table or as a plot."""

from pathlib import Path
from typing import Any

from .model import Figure, Model
from .result import Result


def to_csv(result: Result) -> bytes:
    """Write a row per step, with the days since the start first."""
    rows = zip(result.counts.tolist(), result.incidence.tolist(), strict=True)
    lines = [
        ("t", *result.columns, "incidence"),
        *((day, *counts, new) for day, (counts, new) in enumerate(rows)),
    ]
    return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()


def to_plot(model: Model[Any], result: Result, figures: list[Figure]) -> bytes:
    """Draw every column on one page."""
    from .pages import chart, line, render_page

    days = range(len(result.counts))
    peak = result.counts[:, result.columns.index(model.main_column)].max()
    curves = [
        # In a small outbreak the susceptibles would flatten the other curves, so they start hidden.
        line(
            name, days, values.tolist(), visible="legendonly" if values.min() > 50 * peak else True
        )
        for name, values in zip(result.columns, result.counts.T, strict=True)
    ]
    curves.append(line("new cases", days, result.incidence.tolist()))
    return render_page(
        Path(__file__).with_name("templates") / "result.html",
        result.parameters["nombre"],
        {"counts": chart(curves, "Days since the start", "People", rangemode="tozero")},
        result=result,
        figures=figures,
        fields=model.schema.model_fields,
    )
