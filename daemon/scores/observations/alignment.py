"""Reading a fit's series from their files, and aligning them with the model's time."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....calculator.contract.dates import Clock
from ....calculator.contract.parameters import MAX_ROWS
from ....calculator.kit.arrays import Reals
from ....protocol.errors import InputError, printable, quote
from ....protocol.files import digest
from ....protocol.formats.text import read_bytes
from ....protocol.spelling import FlagSpelling
from ...cases.reader import MAX_BYTES, Table, read_series, read_table
from ...cases.series import Choice, Series, choices
from ...spec.description import DataSource, Spec
from ...spec.model_space import solved_by_model
from ...spec.space import named_model
from .case_data import INCIDENCE, AlignedSeries, CaseData, HeldOutObservations, LabelledPeriod
from .denominators import read_denominators
from .timeline import (
    InferredPeriods,
    ReportingPeriods,
    choose_clock,
    count_before_start,
    count_fitted,
    infer_periods,
    times_in_days,
)

_log = logging.getLogger(__name__)

_MIN_TIMES_FOR_SPACING = 4
"""The fewest times whose spacing tells what period a value covers."""
_TRANSIENT_STATES = ("e", "i", "incubating", "infected", "symptomatic", "asymptomatic")


class _UnalignedSeries(NamedTuple):
    """What is known of a series before the clock is chosen, which takes all of them."""

    source: DataSource
    name: str
    observe: str | int
    counts_events: bool
    skipped: int
    """How many observations before `start` are left out of `inferred` and `values`."""
    inferred: InferredPeriods
    values: Reals


def read_data(spec: Spec) -> CaseData | None:
    """Read a fit's case files if it has any, and align their series with the model's time."""
    if not spec.sources:
        return None
    tables, digests = open_tables(spec.sources)
    pairs = zip(tables, spec.sources, strict=True)
    all_series = [read_series(table, source.request) for table, source in pairs]
    data = align_data(spec, all_series, digests, tables)
    for note in data.notes:
        _log.info("%s", note)
    for warning in data.warnings:
        _log.warning("%s", warning)
    return data


def align_data(
    spec: Spec, all_series: Sequence[Series], digests: dict[str, str], tables: Sequence[Table]
) -> CaseData:
    """Align each source's series with the model's time. `tables` have any columns of `trials`."""
    sources = spec.sources
    pairs = list(zip(sources, all_series, strict=True))
    up_to_end = [series.head(count_fitted(source, series)) for source, series in pairs]
    unaligned_series = [
        _with_periods(spec, source, series, name)
        for (source, series), name in zip(pairs, _distinct_names(pairs), strict=True)
    ]
    periods = [unaligned.inferred.periods for unaligned in unaligned_series]
    clock = choose_clock(sources, up_to_end, periods)
    all_held_out = [_held_out(source, series, clock) for source, series in pairs]

    notes = [note for series in up_to_end for note in series.notes]
    warnings = [warning for series in up_to_end for warning in series.warnings]
    all_aligned, first_periods = [], []
    for index, (unaligned, held_out) in enumerate(zip(unaligned_series, all_held_out, strict=True)):
        aligned, first_period = _align(unaligned, clock)
        fitted = up_to_end[index].head(len(up_to_end[index].times), unaligned.skipped)
        denominators = read_denominators(aligned.source, fitted, tables[index])
        aligned = replace(aligned, denominators=denominators)
        aligned, left_out = _drop_unscorable(aligned, unaligned.skipped)
        remarks = [unaligned.inferred.note, f"the first value covers {first_period}", *left_out]
        if len(held_out.days):
            end = aligned.source.spelling.name("end")
            remarks.append(f"the score leaves out {len(held_out.days)} after {end}")
        name = printable(aligned.name)
        notes += [f"{name}: {remark}." for remark in remarks if remark]
        warnings += [f"{name}: {warning}." for warning in unaligned.inferred.warnings]
        all_aligned.append(aligned)
        first_periods.append(first_period)
    warnings += filter(None, map(_running_total_warning, all_aligned))
    return CaseData(
        series=tuple(up_to_end),
        aligned_series=tuple(all_aligned),
        clock=clock,
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        digests=digests,
        held_out=tuple(all_held_out),
        first_periods=tuple(first_periods),
        model_parameters=spec.parameters,
    )


def open_tables(sources: Sequence[DataSource]) -> tuple[list[Table], dict[str, str]]:
    """Return each source's table, and a fingerprint of each file or program's table."""
    tables: dict[tuple[Path, str | None, str | None], Table] = {}
    digests: dict[str, str] = {}
    opened = []
    for source in sources:
        request = source.request
        key = source.file.path, request.sheet, request.encoding
        name = str(source.file.path)
        if key not in tables and source.frame:
            tables[key] = source.frame.table(name)
            digests[source.file.text] = source.frame.digest()
        elif key not in tables:
            content = _read_file(source)
            tables[key] = read_table(
                content, name, request.sheet, request.encoding, request.spelling
            )
            digests[source.file.text] = digest(content)
        opened.append(tables[key])
    return opened, digests


def _read_file(source: DataSource) -> bytes:
    try:
        return read_bytes(source.file.path, MAX_BYTES)
    except InputError as error:
        # On a command line the file is an argument, with no flag to name.
        key = "" if isinstance(source.spelling, FlagSpelling) else "file: "
        raise InputError(f"{key}{error}", source.file.place) from None


def _distinct_names(pairs: Sequence[tuple[DataSource, Series]]) -> list[str]:
    """Name each series by its column and its chosen rows, and number any that are still alike."""
    names = [
        ", ".join([series.name, *map(_name_choice, source.request.where.values())])
        for source, series in pairs
    ]
    return [
        f"{name} ({number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


def _name_choice(wanted: Choice | list[Choice]) -> str:
    return " + ".join(map(str, choices(wanted)))


def _with_periods(spec: Spec, source: DataSource, series: Series, name: str) -> _UnalignedSeries:
    """Infer the periods of the observations from `start` to `end`.

    Rows that are not fitted must not decide what the fitted ones cover, unless those are too few
    to show a spacing.
    """
    observe = _observed_quantity(source, series)
    counts_events = _counts_events(spec, observe)
    fitted_count = count_fitted(source, series)
    start = next((other.start for other in spec.sources if other.start is not None), None)
    skipped = count_before_start(source, series.head(fitted_count), start)
    if fitted_count - skipped < _MIN_TIMES_FOR_SPACING:
        skipped = 0
    for_spacing = series.head(max(fitted_count, _MIN_TIMES_FOR_SPACING), skipped)
    inferred = infer_periods(source, for_spacing, counts_events)
    return _UnalignedSeries(
        source=source,
        name=name,
        observe=observe,
        counts_events=counts_events,
        skipped=skipped,
        inferred=inferred._replace(periods=inferred.periods.head(fitted_count - skipped)),
        values=np.array(series.values[skipped:fitted_count]),
    )


def _observed_quantity(source: DataSource, series: Series) -> str | int:
    """Return what the key `observe` says, or its default."""
    if source.observe is None:
        request = source.request
        are_new_cases = request.cumulative or request.layout in ("line-list", "triangle")
        return INCIDENCE if are_new_cases else series.name
    return INCIDENCE if str(source.observe).lower() == INCIDENCE else source.observe


def _counts_events(spec: Spec, observe: str | int) -> bool:
    """Ask the model whether a quantity is an incidence, or else go by its name."""
    if spec.fixed("model") and solved_by_model(spec):
        answer = named_model(spec).counts_events(observe)
        if answer is not None:
            return answer
    return bool(re.fullmatch(rf"{INCIDENCE}[0-9]*|new_\w+", str(observe).lower()))


def _held_out(source: DataSource, series: Series, clock: Clock) -> HeldOutObservations:
    fitted_count = count_fitted(source, series)
    days = times_in_days(source, series)[fitted_count:] - clock.origin * clock.unit
    return HeldOutObservations(days, np.array(series.values[fitted_count:]))


def _align(unaligned: _UnalignedSeries, clock: Clock) -> tuple[AlignedSeries, LabelledPeriod]:
    """Return a series in the model's days, and what its first value covers."""
    source = unaligned.source
    periods = unaligned.inferred.periods.shifted(-clock.origin * clock.unit)
    if periods.last[-1] >= MAX_ROWS:
        raise InputError(
            f"{quote(unaligned.name)} ends {periods.last[-1]:,.0f} days after the start, and the "
            f"limit is {MAX_ROWS - 1:,}. Look for a mistyped time, or set "
            f"{source.spelling.name('time_unit')}.",
            source.file.place,
        )
    if source.request.cumulative:
        since = np.append(-np.inf, periods.last[:-1])
    else:
        since = periods.first - periods.resolution
    aligned = AlignedSeries(
        source=source,
        name=unaligned.name,
        observe=unaligned.observe,
        events=unaligned.counts_events,
        days=periods.days,
        since=since,
        until=periods.last,
        values=unaligned.values,
    )
    return aligned, _label_first_period(aligned, periods, clock)


def _label_first_period(
    aligned: AlignedSeries, periods: ReportingPeriods, clock: Clock
) -> LabelledPeriod:
    first, last = float(periods.first[0]), float(periods.last[0])
    return LabelledPeriod(
        first=None if aligned.source.request.cumulative else clock.label(first),
        last=clock.label(last),
        days=last - first + periods.resolution,
        counts_events=aligned.events,
        unit=clock.unit,
    )


def _drop_unscorable(aligned: AlignedSeries, skipped: int) -> tuple[AlignedSeries, list[str]]:
    """Leave out the observations that no simulation could meet, and return notes that say so.

    `skipped` more, from before the start, are already gone.
    """
    start = aligned.source.spelling.name("start")
    early = aligned.until < -1e-9
    early |= (aligned.since < -1 - 1e-9) & np.isfinite(aligned.since)
    on_first_day = ~early & (aligned.until <= 1e-9) & aligned.events
    impossible, why_impossible = _impossible_values(aligned)
    impossible &= ~early & ~on_first_day
    counts = {
        "before the start": early.sum() + skipped,
        f"on the model's first day, which has no new cases; an earlier {start} would use it": (
            on_first_day.sum()
        ),
        why_impossible: impossible.sum(),
    }
    notes = [f"the score leaves out {count} {reason}" for reason, count in counts.items() if count]
    scorable = ~(early | on_first_day | impossible)
    if not scorable.any():
        raise InputError(
            f"{quote(aligned.name)} has nothing to fit: {notes[0]}. Check {start}, or add rows.",
            aligned.source.file.place,
        )
    return aligned.select(scorable), notes


def _impossible_values(aligned: AlignedSeries) -> tuple[np.ndarray, str]:
    """Return which values the score's distribution cannot give, and why."""
    score = aligned.source.noise_model.score
    if score == "lognormal":
        return aligned.values <= 0, "at or below 0, which no lognormal value can be"
    if aligned.denominators is not None:
        return (aligned.values < 0) | (aligned.denominators == 0), "below 0, or of no trials"
    return (aligned.values < 0) & (score != "rmse"), "below 0, which no count can be"


def _running_total_warning(aligned: AlignedSeries) -> str:
    """Catch the two easy ways to confuse new cases with their running total."""
    name, setting = quote(aligned.name), aligned.source.spelling.setting
    rises = np.diff(aligned.values)
    if aligned.source.request.cumulative:
        if str(aligned.observe).lower() in _TRANSIENT_STATES:
            return (
                f"{name} is cumulative, so it meets the change in {aligned.observe}, which also "
                f"falls. For a running total of cases, set {setting('observe', INCIDENCE)}."
            )
    elif aligned.events and len(rises) >= 10:
        levels_off = rises[-1] < rises.max() / 2
        if levels_off and rises.min() >= 0:
            cumulative = setting("cumulative", True)
            return f"{name} never falls. If it is a running total, set {cumulative}."
    return ""
