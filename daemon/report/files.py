"""A fit's results, as files."""

import json
import logging
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TypeAlias

from ...protocol.files import csv_rows, spreadsheet_text, write_atomic
from ..findings.findings import Findings
from ..findings.forecast_summary.fitted import forecast_summaries_of
from ..findings.intervals.estimate import Estimates
from ..findings.intervals.predictive import PosteriorPredictive
from ..findings.names import distinct_name
from ..findings.result import FitResult
from .forecast_summary.rows import FORECAST_HEADER, RT_HEADER, forecast_rows, rt_rows
from .page import render_report
from .scenarios import SCENARIOS_HEADER, scenario_rows
from .text import REPORT

_log = logging.getLogger(__name__)

FILE = "fit.json"
POSTERIOR = "posterior.csv"
PREDICTION = "prediction.csv"
RT = "rt.csv"
FORECAST = "forecast.csv"
SCENARIOS = "scenarios.csv"
FILES = FILE, REPORT, POSTERIOR, PREDICTION, RT, FORECAST, SCENARIOS
FORMAT = 1
_GENERIC_NAMES = RT, FORECAST, SCENARIOS
"""A user may well have files of these names, so they are replaced only if a fit wrote them."""
_OPTIONAL_DIAGNOSTICS = "r_hat", "bulk_ess", "tail_ess", "pareto_k"
"""These are left out when they are None. The other diagnostics have always been written as null."""
_WEIGHT_QUALIFIER = "of the draw"
_PREDICTION_HEADER = (
    *("series", "time", "observed"),
    *("model_low", "model_median", "model_high", "low", "median", "high"),
)
# Regular expressions for how a fit's tables start. A fit leaves the location empty, which tells
# its tables from a forecast hub's, or from those of many places.
_OPENINGS = {
    POSTERIOR: rf"weight( \({_WEIGHT_QUALIFIER}\))*,",
    PREDICTION: "series,time,observed,model_low,",
    RT: f"{','.join(RT_HEADER)}\n,",
    FORECAST: f"{','.join(FORECAST_HEADER)}\n[^,]*,,",
    SCENARIOS: ",".join(SCENARIOS_HEADER),
}

_CsvRows: TypeAlias = Iterator[Iterable[object]]


def write_results(findings: Findings) -> None:
    """Write `fit.json`, the report and the tables, and remove tables that would be stale."""
    folder = findings.result.folder
    fitted_before = (folder / FILE).exists()
    write_atomic(folder / FILE, to_json(findings.result))
    write_atomic(folder / REPORT, render_report(findings))
    tables = _tables(findings)
    for name in _OPENINGS:
        path = folder / name
        try:
            if name in tables:
                _write_table(path, tables[name])
            elif fitted_before and path.is_file() and _is_from_a_fit(path):
                path.unlink()
        except PermissionError:
            # On Windows, a spreadsheet locks the file that it shows.
            _log.warning("Cannot write %s. Close it, and run again.", path)


def to_json(result: FitResult) -> bytes:
    """Write `fit.json`."""
    fields = asdict(replace(result, draws=None))
    del fields["folder"]
    content = {name: value for name, value in fields.items() if value is not None}
    for structure in content.get("structures", ()):
        unused_criterion = "aic" if structure["aic"] is None else "log_evidence"
        del structure[unused_criterion]
    for name in _OPTIONAL_DIAGNOSTICS:
        if result.diagnostics and content["diagnostics"][name] is None:
            del content["diagnostics"][name]
    text = json.dumps({"format": FORMAT, **content}, indent=2, allow_nan=False)
    return f"{text}\n".encode()


def _tables(findings: Findings) -> dict[str, _CsvRows]:
    """Return the rows of each table that this fit has, by the name of its file."""
    estimates = findings.estimates
    summaries = forecast_summaries_of(findings)
    tables: dict[str, _CsvRows] = {}
    if estimates.sample:
        tables[POSTERIOR] = _posterior_rows(estimates)
    if estimates.prediction:
        tables[PREDICTION] = _prediction_rows(estimates.prediction)
    if any(summary.rt for summary in summaries):
        # The series share one Rt.
        tables[RT] = rt_rows(summaries[:1])
    if any(summary.forecast for summary in summaries):
        tables[FORECAST] = forecast_rows(summaries)
    if findings.scenarios.results:
        tables[SCENARIOS] = scenario_rows(findings.scenarios)
    return tables


def _write_table(path: Path, rows: _CsvRows) -> None:
    if path.name in _GENERIC_NAMES and path.is_file() and not _is_from_a_fit(path):
        _log.warning("%s is not a fit's, so it stays. Move it, and run again.", path)
    else:
        write_atomic(path, csv_rows(rows))


def _is_from_a_fit(table: Path) -> bool:
    with table.open(encoding="utf-8-sig", errors="replace") as text:
        return bool(re.match(_OPENINGS[table.name], text.read(200)))


def _posterior_rows(estimates: Estimates) -> _CsvRows:
    sample = estimates.sample_with_derived()
    assert sample
    weight_column = distinct_name("weight", _WEIGHT_QUALIFIER, sample.names)
    yield weight_column, *map(spreadsheet_text, sample.names)
    for weight, values in zip(sample.weights.tolist(), sample.values.tolist(), strict=True):
        yield weight, *values


def _prediction_rows(prediction: PosteriorPredictive) -> _CsvRows:
    data = prediction.comparison.data
    yield _PREDICTION_HEADER
    for series, part in zip(data.aligned_series, prediction.comparison.parts, strict=True):
        bands = (*prediction.model_band[:, part], *prediction.observation_band[:, part])
        columns = [column.tolist() for column in (series.days, series.values, *bands)]
        for day, value, *quantiles in zip(*columns, strict=True):
            observed = "" if math.isnan(value) else value
            yield spreadsheet_text(series.name), data.clock.label(day), observed, *quantiles
