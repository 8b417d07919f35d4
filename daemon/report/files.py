"""A fit's results, as files."""

import json
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict

from ...protocol.files import csv_rows, spreadsheet_text, write_atomic
from ..findings.findings import Findings
from ..findings.intervals.estimate import Estimates, Prediction
from ..findings.result import FitResult
from .page import render_report
from .text import REPORT

_log = logging.getLogger(__name__)

FILE = "fit.json"
POSTERIOR = "posterior.csv"
PREDICTION = "prediction.csv"
FILES = FILE, REPORT, POSTERIOR, PREDICTION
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
    given = {name: value for name, value in asdict(result).items() if value is not None}
    content = {"format": FORMAT, **given}
    del content["folder"]
    return f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode()


def _is_ours(table: bytes) -> bool:
    return table.startswith((b"weight,", b"series,time,observed,model_low,"))


def _posterior(found: Estimates) -> Iterator[Iterable[object]]:
    assert found.sample
    sample = found.sample.joined(found.derived) if found.derived else found.sample
    # A model of the user's may have a parameter named R0.
    names = [f"{n} (derived)" if n in sample.names[:at] else n for at, n in enumerate(sample.names)]
    yield "weight", *map(spreadsheet_text, names)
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
