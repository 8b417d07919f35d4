"""A fit's results, as files."""

import json
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

from ...protocol.files import csv_rows, spreadsheet_text, write_atomic
from ..findings.findings import Findings
from ..findings.intervals.estimate import Estimates, Paths, Prediction
from ..findings.intervals.sample import quantiles
from ..findings.result import FitResult
from .page import render_report
from .text import REPORT

_log = logging.getLogger(__name__)

FILE = "fit.json"
POSTERIOR = "posterior.csv"
PREDICTION = "prediction.csv"
RT = "rt.csv"
FILES = FILE, REPORT, POSTERIOR, PREDICTION, RT
FORMAT = 1
_BANDS = [f"{what}{edge}" for what in ("model_", "") for edge in ("low", "median", "high")]


def write_results(findings: Findings) -> None:
    """Write `fit.json`, the report and the tables, and remove tables that would be stale."""
    result, found = findings.result, findings.estimates
    write_atomic(result.folder / FILE, to_json(result))
    write_atomic(result.folder / REPORT, render_report(findings))
    tables = {
        POSTERIOR: found.sample and _posterior(found),
        PREDICTION: found.prediction and _prediction(found.prediction),
        RT: found.paths and "Rt" in found.paths.curves and _rt(findings, found.paths),
    }
    for name, rows in tables.items():
        path = result.folder / name
        try:
            if rows:
                write_atomic(path, csv_rows(rows))
            elif path.is_file() and _is_ours(path.read_bytes()):
                path.unlink()
        except PermissionError:
            # On Windows, a spreadsheet locks the file that it shows.
            _log.warning("Cannot write %s. Close it, and run again.", path)


def to_json(result: FitResult) -> bytes:
    """Write `fit.json`."""
    given = {
        name: value
        for name, value in asdict(replace(result, draws=None)).items()
        if value is not None
    }
    for each in given.get("structures", ()):
        del each["aic" if each["aic"] is None else "log_evidence"]
    content = {"format": FORMAT, **given}
    del content["folder"]
    return f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode()


def _is_ours(table: bytes) -> bool:
    return table.startswith(
        (b"weight,", b"series,time,observed,model_low,", b"location,date,median,low,high,growing")
    )


def _posterior(found: Estimates) -> Iterator[Iterable[object]]:
    sample = found.joined()
    assert sample
    yield "weight", *map(spreadsheet_text, sample.names)
    for weight, values in zip(sample.weights.tolist(), sample.values.tolist(), strict=True):
        yield weight, *values


def _prediction(prediction: Prediction) -> Iterator[Iterable[object]]:
    data = prediction.comparison.data
    yield "series", "time", "observed", *_BANDS
    for track, part in zip(data.tracks, prediction.comparison.parts, strict=True):
        columns = track.days, track.values, *prediction.model[:, part], *prediction.data[:, part]
        for day, value, *bands in zip(*(column.tolist() for column in columns), strict=True):
            shown = "" if math.isnan(value) else value
            yield spreadsheet_text(track.name), data.clock.label(day), shown, *bands


def _rt(findings: Findings, paths: Paths) -> Iterator[Iterable[object]]:
    assert findings.objective.comparison
    numbers, clock = paths.curves["Rt"], findings.objective.comparison.data.clock
    low, median, high = quantiles(numbers, paths.weights)
    yield "location", "date", "median", "low", "high", "growing"
    for day, *row in zip(
        paths.times, median, low, high, paths.weights @ (numbers > 1), strict=True
    ):
        yield "", clock.label(float(day)), *(f"{value:.5g}" for value in row)
