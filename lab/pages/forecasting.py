"""Rt and a forecast from a case file alone, as `sisifo-forecast` gives them."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...calculator.contract.dates import time_as_number
from ...daemon import report
from ...daemon.cases.reader import Request, Table, read_series, split_table
from ...daemon.findings.forecast_summary.values import ForecastSummary
from ...daemon.fitting import Flags
from ...daemon.forecast.running import FILES, ForecastRun, ForecastSettings
from ...protocol.errors import InputError, Place, counted
from ...protocol.formats.numbers import read_whole
from ...protocol.spelling import AS_FLAGS
from ..jobs import STARTING, Json, LabJob, describe_error
from ..limits import MAX_FORECAST_DAYS, MAX_FORECAST_TIMES, MAX_HORIZON, MAX_LOCATIONS
from .problems import PageRequest, Text, as_text, read_numbers
from .uploads import CaseFileSettings, Uploads

_REMEDY = "Keep fewer rows, or use sisifo-forecast."


class ForecastRequest(PageRequest):
    """The Forecast page's choices. `generation` is the generation time's mean and sd."""

    reading: CaseFileSettings
    generation: tuple[Text, Text]
    by: Text | None = None
    horizon: Text = ""


class ForecastPageJob(LabJob):
    """Its result has every location, so the page can switch between them with no request."""

    def __init__(self, request: ForecastRequest, uploads: Uploads, folder: Path) -> None:
        super().__init__()
        reading = request.reading
        name, content = uploads.find(reading.upload)
        if len(reading.value) > 1:
            raise InputError("A forecast is of one column of counts. Choose one.")
        mean, sd = read_numbers("Generation time", request.generation)
        settings = ForecastSettings(
            source=folder / name,
            data=reading.data_keys(),
            generation_time=(mean, sd),
            by=request.by,
            horizon=_read_horizon(request.horizon),
            flags=Flags(out=folder / "out"),
        )
        _check_limits(uploads.open_table(reading), reading.request(reading.value[0]), request.by)
        self._command = shlex.join(_command_words(settings))
        with self.writing_inputs(folder, {name: content}):
            self._forecast_run = ForecastRun(replace(settings, command=self._command))

    def stop_work(self) -> None:
        self._forecast_run.cancel()

    def progress(self) -> Json:
        share = self._forecast_run.share_done
        text = f"Forecasting {counted(len(self._forecast_run.location_names), 'place')}"
        return {"share": share, "text": text if share else STARTING}

    def work(self) -> Json:
        results = self._forecast_run.run()
        paths = (self._forecast_run.folder / name for name in FILES)
        self.files = {path.name: path.read_bytes for path in paths if path.exists()}
        summaries = sorted(results.summaries, key=_chance_of_growth, reverse=True)
        summaries.sort(key=lambda summary: not summary.is_total)
        return {
            "places": list(map(_describe_location, summaries)),
            "overview": [
                ["Place", "Trend", "Chance of growth", "Rt", "Next period (90%)"],
                list(map(_overview_row, summaries)),
            ],
            "failures": [
                describe_error(InputError(message), self.folder)["error"]
                for message in (*results.warnings, *results.describe_failures())
            ],
            "command": self._command,
        }


def _chance_of_growth(summary: ForecastSummary) -> float:
    """A location with no Rt ranks below all the others."""
    return summary.rt.chance_of_growth if summary.rt else -1


def _read_horizon(text: str) -> int | None:
    if not text:
        return None
    with suppress(ValueError):
        periods = read_whole(text)
        if 1 <= periods <= MAX_HORIZON:
            return periods
    raise InputError(f"Periods ahead: make it a whole number from 1 to {MAX_HORIZON}, or blank.")


def _check_limits(table: Table, request: Request, by: str | None) -> None:
    place = Place(table.name)
    location_tables = [table]
    if by is not None:
        groups = split_table(table, request, by)
        location_tables = list(groups.tables.values())
        request = groups.request
    if len(location_tables) > MAX_LOCATIONS:
        excess = f"it has {len(location_tables):,} places, and the lab's limit is {MAX_LOCATIONS}."
        raise InputError(f"{excess} {_REMEDY}", place)
    for location_table in location_tables:
        try:
            times = read_series(location_table, request).times
        except InputError:
            continue  # The forecast says why, and goes on with the other locations.
        days = time_as_number(times[-1]) - time_as_number(times[0])
        if len(times) > MAX_FORECAST_TIMES or days > MAX_FORECAST_DAYS:
            excess = (
                f"it has {len(times):,} values over {days:,.0f} days, and the lab's limit "
                f"is {MAX_FORECAST_TIMES:,} over {MAX_FORECAST_DAYS:,}."
            )
            raise InputError(f"{excess} {_REMEDY}", place)


def _command_words(settings: ForecastSettings) -> Iterator[str]:
    """Yield the `sisifo-forecast` command that gives the same files.

    A file's name or a value that starts with a hyphen is written so as not to pass for a flag.
    """
    name = settings.source.name
    yield "sisifo-forecast"
    yield f"./{name}" if name.startswith("-") else name
    options = {
        **settings.data,
        "generation_time": settings.generation_time,
        "by": settings.by,
        "horizon": settings.horizon,
    }
    for key, value in options.items():
        if value is None:
            continue
        if isinstance(value, bool):
            yield AS_FLAGS.setting(key, value)
            continue
        flag = AS_FLAGS.name(key)
        for text in _flag_values(key, value):
            if text.startswith("-"):
                yield f"{flag}={text}"
            else:
                yield from (flag, text)


def _flag_values(key: str, value: Any) -> list[str]:
    """Return a text for each time that a setting's flag must be given."""
    if key == "where":
        return [f"{column}={wanted}" for column, wanted in value.items()]
    if isinstance(value, Mapping):
        value = tuple(value.values())
    if isinstance(value, tuple):
        return [",".join(map(as_text, value))]
    return value if isinstance(value, list) else [str(value)]


def _describe_location(summary: ForecastSummary) -> Json:
    header, rows = report.weeks_table(summary)
    return {
        "name": summary.location,
        "lead": report.describe_forecast_summary(summary),
        "warnings": summary.warnings,
        "charts": report.forecast_summary_charts(summary),
        "weeks": [header, rows] if rows else None,
        "notes": summary.notes,
    }


def _overview_row(summary: ForecastSummary) -> list[str]:
    line = report.overview_row(summary)
    return [summary.location, line.trend, line.chance, line.rt, line.next]
