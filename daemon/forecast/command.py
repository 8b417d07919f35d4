"""The body of `sisifo-forecast`: its flags' values, its progress, and what it prints."""

import logging
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

from ...calculator.contract.dates import time_as_number
from ...calculator.tables.encodings.decoding import is_code_page_note
from ...protocol.commands.background import run_interruptibly
from ...protocol.commands.console import ProgressLine, interrupt_on_sigterm, print_result
from ...protocol.errors import InputError, Place, printable, quote
from ...protocol.formats.numbers import read_real
from ..findings.forecast_summary.values import ForecastRecord, ForecastSummary, Time
from ..report import describe_forecast_summary, weeks_table
from ..report.forecast_summary.page import describe_places, describe_total
from ..report.forecast_summary.sentences import write_relative_error
from ..report.text import REPORT
from ..spec.flags import check_flags
from .running import ForecastResults, ForecastRun
from .settings import BacktestSpan, ForecastSettings

_log = logging.getLogger(__name__)

_MAX_WARNINGS_LOGGED = 10
_LOGGED_PROGRESS_STEP = 0.1
"""Away from a terminal each update is a line of its own, so it waits for this much more work."""


def run(options: dict[str, Any], data: dict[str, Any], command: str) -> None:
    """Forecast. `data` has the flags that stand for keys of `[data]`, and `options` the others."""
    settings = _read_settings(options, data, command)
    interrupt_on_sigterm()
    forecast_run = ForecastRun(settings)
    progress = ProgressLine(_log, delay=2.0)
    share_shown = 0.0

    def show_progress() -> None:
        nonlocal share_shown
        min_step = 0 if progress.live else _LOGGED_PROGRESS_STEP
        if progress.due() and forecast_run.share_done > share_shown + min_step:
            share_shown = forecast_run.share_done
            progress.show("Forecasting:", share_shown)

    try:
        if settings.has_fit_file:
            # A fit shows its own progress and handles Ctrl-C, which needs the main thread.
            results = forecast_run.run()
        else:
            results = run_interruptibly(forecast_run.run, show_progress, forecast_run.cancel)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Interrupted. Run again, without --fresh, to go on.") from None
    _log_code_pages(results)
    _log_warnings(results)
    for line in _describe_results(results, backtested=settings.backtest is not None):
        print_result(printable(line))
    print_result(f"Report: {(forecast_run.folder / REPORT).absolute()}")


def _read_settings(options: dict[str, Any], data: dict[str, Any], command: str) -> ForecastSettings:
    """Read the flags' texts. The options that are not a forecast's own are those of `Flags`."""
    options = dict(options)
    as_parsed = {key: options.pop(key) for key in ("source", "by", "total", "horizon", "target")}
    incomplete = options.pop("incomplete")
    if incomplete is not None and incomplete < 0:
        raise InputError("this cannot be negative. Make it 0 or more.", Place("--incomplete"))
    data_keys = _read_data_keys(data)
    generation_time = options.pop("generation_time")
    if generation_time is not None:
        generation_time = _read_mean_and_sd(generation_time, "--generation-time")
    late = options.pop("late")
    span = options.pop("backtest")
    folders = options.pop("folders")
    return ForecastSettings(
        data=data_keys,
        generation_time=generation_time,
        backtest=None if span is None else _read_backtest_span(span),
        incomplete=incomplete,
        late=None if late is None else _read_mean_and_sd(late, "--late"),
        folders=(Path(folders[0]), Path(folders[1])) if folders else None,
        flags=check_flags(options),
        command=command,
        **as_parsed,
    )


def _read_data_keys(data: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags' texts into the values that `[data]` would have in a fit.toml."""
    keys = dict(data)
    if len(keys.get("time", ())) == 1:
        keys["time"] = keys["time"][0].split(",")
    if "delay" in keys:
        mean, sd = _read_mean_and_sd(keys["delay"], "--delay")
        keys["delay"] = {"mean": mean, "sd": sd}
    for key in ("start", "end"):
        if key in keys:
            keys[key] = _read_time(keys[key], f"--{key}")
    if "where" in keys:
        keys["where"] = _read_where(keys["where"])
    return keys


def _read_where(conditions: list[str]) -> dict[str, str | list[str]]:
    """A column that is named several times may have any of its values."""
    allowed: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"write {quote(column)} as COLUMN=VALUE.", Place("--where"))
        allowed.setdefault(column.strip(), []).append(value.strip())
    return {column: values if len(values) > 1 else values[0] for column, values in allowed.items()}


def _read_mean_and_sd(text: str, flag: str) -> tuple[float, float]:
    try:
        mean, sd = map(read_real, text.split(","))
    except ValueError:
        raise InputError(
            f"{quote(text)} is not allowed. Write the mean and the sd in days, as in 3,1.5.",
            Place(flag),
        ) from None
    return mean, sd


def _read_time(text: str, flag: str) -> Time:
    try:
        # A hyphen at the very start is a number's sign.
        if "-" in text[1:]:
            return date.fromisoformat(text).isoformat()
        return read_real(text)
    except ValueError:
        raise InputError(
            f"{quote(text)} is not a time. Write a date as 2024-01-06, or a number.", Place(flag)
        ) from None


def _read_backtest_span(text: str) -> BacktestSpan:
    """Read FROM:TO or FROM:TO:N."""
    place = Place("--backtest")
    parts = text.split(":")
    if len(parts) == 2:
        parts.append("1")
    stride = 0
    if len(parts) == 3 and parts[2].isdecimal():
        # Nine digits outlast any series, and `int` refuses a text of thousands.
        stride = int(parts[2][:9])
    if stride == 0:
        raise InputError(f"{quote(text)} is not allowed. Write it as 2024-01-06:2024-03-30.", place)
    first = _read_time(parts[0], "--backtest")
    last = _read_time(parts[1], "--backtest")
    if type(first) is not type(last):
        raise InputError("only one end is a date. Make it both, or neither.", place)
    if time_as_number(first) > time_as_number(last):
        raise InputError(f"{parts[0]} is after {parts[1]}. Swap them.", place)
    return BacktestSpan(first, last, stride)


def _log_code_pages(results: ForecastResults) -> None:
    """Log once each note that names a code page, since only the user can tell that it is wrong."""
    notes = (note for summary in results.summaries for note in summary.notes)
    for note in dict.fromkeys(filter(is_code_page_note, notes)):
        _log.info("%s", printable(note))


def _log_warnings(results: ForecastResults) -> None:
    """Log the first warnings and failures. A warning that locations share is logged once."""
    locations_by_warning: dict[str, list[str]] = {}
    for summary in results.summaries:
        for warning in summary.warnings:
            locations_by_warning.setdefault(warning, []).append(summary.location)
    warnings = list(results.warnings)
    for warning, names in locations_by_warning.items():
        if not names[0]:
            warnings.append(warning)
        elif len(set(names)) == 1:
            warnings.append(f"{names[0]}: {warning}")
        else:
            warnings.append(f"{names[0]} and {len(names) - 1:,} more: {warning}")
    for lines in (warnings, results.describe_failures()):
        for line in lines[:_MAX_WARNINGS_LOGGED]:
            _log.warning("%s", printable(line))
        if len(lines) > _MAX_WARNINGS_LOGGED:
            _log.warning("The report has %d more of these.", len(lines) - _MAX_WARNINGS_LOGGED)


def _describe_results(results: ForecastResults, backtested: bool) -> Iterator[str]:
    by_location: dict[str, ForecastSummary] = {}
    for summary in results.summaries:
        by_location.setdefault(summary.location, summary)
    summaries = list(by_location.values())
    if len(summaries) == 1:
        yield from describe_forecast_summary(summaries[0])
        yield from _describe_weeks(summaries[0])
    else:
        if total := next((summary for summary in summaries if summary.is_total), None):
            yield from describe_total(total)
            yield from _describe_weeks(total)
        yield " ".join(describe_places(summaries))
    if results.record and backtested:
        yield from _describe_record(results.record)


def _describe_weeks(summary: ForecastSummary) -> Iterator[str]:
    header, rows = weeks_table(summary)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _describe_record(record: ForecastRecord) -> Iterator[str]:
    yield f"Forecasts made for {record.first} to {record.last}, scored:"
    yield "  horizon  forecasts         WIS    baseline  relative  held 50%  held 90%  fair ratio"
    for skill in record.skills:
        relative_wis = f"{skill.wis / skill.baseline_wis:.2f}" if skill.baseline_wis else "-"
        yield (
            f"{skill.horizon:>9}{skill.count:>11,}{skill.wis:>12,.2f}{skill.baseline_wis:>12,.2f}"
            f"{relative_wis:>10}{skill.held_50:>10.0%}{skill.held_90:>10.0%}"
            f"{write_relative_error(skill):>12}"
        )
    yield "Old waves widen the baseline, so judge by the fair ratio: under 1 beats no change."
