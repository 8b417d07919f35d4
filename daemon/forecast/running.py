"""A forecast from end to end: today's, the backtest and its scores, and the files."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...calculator.outside.runner import Cancelled
from ...protocol.errors import InputError, Place, RunError, printable, quote
from ...protocol.files import csv_rows, make_folder, remove_leftovers, write_atomic
from ...protocol.locks import hold_lock
from ..findings.forecast_summary.values import ForecastRecord, ForecastSummary, Time
from ..report import forecast_rows, render_forecasts, rt_rows
from ..report.files import FORECAST, RT
from ..report.forecast_summary.rows import FORECAST_HEADER, RT_HEADER
from ..report.text import REPORT
from ..scores.observations.case_data import CaseData
from .folder import earlier_default_folder
from .forecaster import ForecastJob, JobResult
from .history.locations import Location, read_locations
from .history.revisions import NOWCAST_HEADER, nowcast_rows
from .schedule import (
    automatic_backtest_dates,
    backtest_dates,
    backtest_jobs,
    check_horizon,
    current_jobs,
)
from .scoring import (
    BACKTEST_HEADER,
    BacktestScore,
    backtest_rows,
    score_forecast,
    summarise_scores,
)
from .settings import ForecastSettings, check_settings
from .store import STORE_FILE, BacktestStore, copy_store, open_store
from .totals import find_total, mark_total, reconcile

__all__ = ["FILES", "ForecastResults", "ForecastRun", "ForecastSettings"]

_log = logging.getLogger(__name__)

BACKTEST = "backtest.csv"
BACKTEST_FORECASTS = "backtest-forecasts.csv"
NOWCAST = "nowcast.csv"
FILES = REPORT, RT, FORECAST, NOWCAST, BACKTEST, BACKTEST_FORECASTS
_HEADERS = {
    RT: RT_HEADER,
    FORECAST: FORECAST_HEADER,
    BACKTEST: BACKTEST_HEADER,
    BACKTEST_FORECASTS: FORECAST_HEADER,
}
_BUSY = "another forecast is being made in this folder. Give this one its own with --out."


class ForecastResults(NamedTuple):
    """What a run gives, besides its files."""

    summaries: list[ForecastSummary]
    """One for each series of each location that could be forecast."""
    failures: dict[str, str]
    """Why each of the other locations could not, by its name."""
    record: ForecastRecord | None
    """How the backtest's forecasts did, over all locations but their total."""
    warnings: list[str]
    """Those that are about no one location."""

    def describe_failures(self) -> list[str]:
        """Return a message for each location that has no forecast."""
        return [f"{name} has no forecast. {reason}" for name, reason in self.failures.items()]


class ForecastRun:
    """Creating it reads and checks everything. Other threads may follow or cancel `run`."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings = settings
        spec, self._forecaster = check_settings(settings)
        self.folder = spec.folder
        self._locations, self._failures, self._warnings = read_locations(
            spec, settings.by, counts_only=not settings.has_fit_file
        )
        if settings.total is not None:
            self._add_total(settings.total.strip())
        self._jobs = self._check_current_jobs()
        if not self._jobs:
            raise self._all_failed_error()
        self._backtest_dates = self._choose_backtest_dates()
        self._refuse_foreign_tables([source.file.path for source in spec.sources])
        self.location_names = [job.location.name for job in self._jobs]
        self._backtest_summaries: list[ForecastSummary] = []

    @property
    def share_done(self) -> float:
        """The share of the work that is done, from 0 to 1."""
        total = len(self._jobs) + len(self._backtest_dates) * len(self._locations)
        return min(self._forecaster.jobs_done / total, 1.0)

    def cancel(self) -> None:
        """Make `run` raise `Cancelled`."""
        self._forecaster.cancellation.cancel()

    def run(self) -> ForecastResults:
        """Forecast, and write the files.

        Raises `RunError` or `InputError` if no location can be forecast.
        """
        make_folder(self.folder)
        with hold_lock(self.folder / f"{STORE_FILE}.lock", _BUSY):
            remove_leftovers(self.folder, FILES)
            self._adopt_earlier_backtest()
            summaries = self._forecast_today()
            scores = self._backtest()
            totals = {summary.location for summary in summaries if summary.is_total}
            of_places = [score for score in scores if score.location not in totals]
            results = ForecastResults(
                summaries=_with_records(summaries, scores),
                failures={name: str(error) for name, error in self._failures.items()},
                record=summarise_scores(of_places),
                warnings=list(self._warnings),
            )
            self._write_files(results, scores)
        return results

    def _adopt_earlier_backtest(self) -> None:
        """Copy the past forecasts that version 0.2.0 kept under another folder's name.

        They may be another file's, which does no harm, as each is kept by a digest of its data.
        """
        settings = self._settings
        store_path = self.folder / STORE_FILE
        if not settings.backtest or settings.flags.out or settings.flags.fresh:
            return
        earlier_path = earlier_default_folder(settings.source) / STORE_FILE
        if earlier_path.is_file() and not store_path.exists():
            copy_store(earlier_path, store_path)

    def _add_total(self, name: str) -> None:
        """Add the location of `--total`, unless the file has it already."""
        place = Place("--total")
        jobs = self._current_jobs()
        if not jobs:
            return
        found = find_total(jobs)
        if found and found.location.name == name:
            return
        if found:
            total = quote(found.location.name)
            raise InputError(f"{total} is the sum of the other places already. Remove it.", place)
        if name in self._failures or any(name == location.name for location in self._locations):
            raise InputError(
                f"{quote(name)} is a place in the file, and not the sum of the others. Choose "
                "another name.",
                place,
            )
        if self._failures:
            unread = quote(next(iter(self._failures)))
            self._failures[name] = InputError(
                f"it would lack {unread}, which could not be read. Mend that, or choose the other "
                "places with --where.",
                place,
            )
            return
        self._locations.insert(0, Location.sum_of(name, self._locations))

    def _current_jobs(self) -> list[ForecastJob]:
        """Return a job for each location whose data can be aligned, and note the others."""
        data: dict[Location, CaseData] = {}
        for location in self._locations:
            try:
                data[location] = location.current_data
            except InputError as error:
                self._failures[location.name] = error
        return list(current_jobs(data, self._settings.horizon))

    def _check_current_jobs(self) -> list[ForecastJob]:
        """Return today's jobs that can be done, and note why the others cannot."""
        jobs = []
        for job in mark_total(self._current_jobs()):
            try:
                check_horizon(job)
                self._forecaster.check(job)
            except InputError as error:
                self._failures[job.location.name] = error
            else:
                jobs.append(job)
        return jobs

    def _refuse_foreign_tables(self, inputs: list[Path]) -> None:
        """A file that has one of our tables' names but is not ours may be someone's only copy."""
        headers = _HEADERS | {NOWCAST: NOWCAST_HEADER} if self._may_nowcast() else _HEADERS
        for name, header in headers.items():
            path = self.folder / name
            if not path.is_file():
                continue
            if not _has_header(path, header) or any(map(path.samefile, inputs)):
                raise InputError(
                    "this is not from a forecast, which would replace it. Move it, or choose "
                    "another folder with --out.",
                    Place(str(path)),
                )
            if name == BACKTEST and not self._settings.backtest:
                _log.info("%s is from an earlier run, and stays as it is.", path)

    def _may_nowcast(self) -> bool:
        is_revised = any(location.vintages[0].is_revised for location in self._locations)
        return not self._settings.has_fit_file and (is_revised or self._settings.late is not None)

    def _all_failed_error(self) -> Exception:
        """Return the error for a run with no location left, which gives the first one's reason."""
        name, cause = next(iter(self._failures.items()))
        lead = f"no place could be forecast. For {printable(name)}: " if name else ""
        if not isinstance(cause, InputError):
            return RunError(f"{lead}{cause}")
        place = cause.place
        if not any(place):
            place = place._replace(file=str(self._settings.source))
        return InputError(lead + cause.message, place)

    def _choose_backtest_dates(self) -> list[Time]:
        if self._settings.backtest:
            return backtest_dates(self._locations, self._settings.backtest)
        if not self._settings.automatic_backtest:
            return []
        count = self._forecaster.automatic_backtest_size(self._jobs)
        return automatic_backtest_dates(self._jobs, count)

    def _forecast(self, jobs: list[ForecastJob], store: BacktestStore | None) -> list[JobResult]:
        return reconcile(jobs, self._forecaster.forecast(jobs, store))

    def _forecast_today(self) -> list[ForecastSummary]:
        summaries = []
        results = self._forecast(self._jobs, None)
        for job, result in zip(self._jobs, results, strict=True):
            if isinstance(result, Exception):
                self._failures[job.location.name] = result
                continue
            for summary in result:
                warnings = tuple(filter(None, (job.end_date_warning, *summary.warnings)))
                summaries.append(replace(summary, warnings=warnings, stale=job.stale))
        if not summaries:
            raise self._all_failed_error()
        return summaries

    def _backtest(self) -> list[BacktestScore]:
        """Make and score the past forecasts. An automatic backtest stores and warns of nothing."""
        requested = self._settings.backtest is not None
        scores: list[BacktestScore] = []
        failures = []
        truths: dict[Location, dict[Time, float]] = {}
        fresh = self._settings.flags.fresh
        with open_store(self.folder, fresh) if requested else nullcontext() as store:
            for job, summary in self._forecast_past(store):
                location = job.location
                if isinstance(summary, Exception):
                    failures.append(f"{location.name} {job.reference_date}: {summary}".strip())
                    continue
                if location not in truths:
                    truths[location] = location.truths(ignore_end=requested)
                assert summary.forecast
                scores += score_forecast(job, summary.forecast, truths[location])
                self._backtest_summaries.append(summary)
            if store and store.hits:
                _log.info("%d past forecasts were kept from before.", store.hits)
        if requested and failures:
            self._warnings.append(
                f"{len(failures):,} past forecasts could not be made, and are not scored. "
                f"The first: {failures[0]}"
            )
        if requested and not scores:
            self._warnings.append(
                "The backtest has nothing to score. Choose later or earlier dates."
            )
        return scores

    def _forecast_past(
        self, store: BacktestStore | None
    ) -> Iterator[tuple[ForecastJob, ForecastSummary | Exception]]:
        """Yield each job with its first series' forecast. No batch splits a reference date."""
        batch: list[ForecastJob] = []
        for reference_date in self._backtest_dates:
            if self._forecaster.cancellation.cancelled():
                raise Cancelled
            jobs = backtest_jobs(self._locations, reference_date, self._settings.horizon)
            batch += mark_total(list(jobs))
            is_last = reference_date == self._backtest_dates[-1]
            if len(batch) >= self._forecaster.batch_size or is_last:
                for job, result in zip(batch, self._forecast(batch, store), strict=True):
                    yield job, result if isinstance(result, Exception) else result[0]
                batch = []

    def _write_files(self, results: ForecastResults, scores: list[BacktestScore]) -> None:
        target, forecaster = self._settings.target, self._forecaster
        # The series of one location share its Rt.
        first_by_location: dict[str, ForecastSummary] = {}
        for summary in results.summaries:
            first_by_location.setdefault(summary.location, summary)
        write_atomic(self.folder / RT, csv_rows(rt_rows(list(first_by_location.values()))))
        write_atomic(self.folder / FORECAST, csv_rows(forecast_rows(results.summaries, target)))
        nowcasts = {each.location: each.nowcast for each in results.summaries if each.nowcast}
        if nowcasts:
            write_atomic(self.folder / NOWCAST, csv_rows(nowcast_rows(nowcasts)))
        elif _has_header(self.folder / NOWCAST, NOWCAST_HEADER):
            (self.folder / NOWCAST).unlink()
        if self._settings.backtest:
            write_atomic(self.folder / BACKTEST, csv_rows(backtest_rows(scores)))
            rows = forecast_rows(self._backtest_summaries, target)
            write_atomic(self.folder / BACKTEST_FORECASTS, csv_rows(rows))
        subject = target or results.summaries[0].name
        page = forecaster.fit_report(results.record) or render_forecasts(
            results.summaries,
            results.failures,
            title=f"Forecast of {subject} from {forecaster.source_name}",
            record=results.record,
            workings=[*results.warnings, *forecaster.describe_method()],
            command=self._settings.command,
        )
        write_atomic(self.folder / REPORT, page)


def _has_header(path: Path, header: Sequence[str]) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as text:
        return text.readline(200).strip() == ",".join(header)


def _with_records(
    summaries: list[ForecastSummary], scores: list[BacktestScore]
) -> list[ForecastSummary]:
    """Give each location's backtest record to its first series, which is the one scored."""
    scores_by_location = defaultdict(list)
    for score in scores:
        scores_by_location[score.location].append(score)
    return [
        replace(summary, record=summarise_scores(scores_by_location.pop(summary.location, [])))
        for summary in summaries
    ]
