"""Each location's case data, as they stand and as they stood before any reference date.

A vintage is a series as it was known at one time. A file has several only if it dates its reports.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ....calculator.contract.dates import time_as_number
from ....protocol.errors import InputError, quote
from ....protocol.spelling import Spelling
from ...cases.reader import Request, Series, Table, Vintages, split_table
from ...findings.forecast_summary.values import Time
from ...scores.observations.alignment import align_data, open_tables
from ...scores.observations.case_data import CaseData
from ...scores.observations.timeline import count_before_start
from ...spec.description import Spec
from .periods import Periods
from .summing import SummedVintages, pad_with_zeros

_LEAD_IN_DAYS = 100
_CACHED_VINTAGES = 64


class Location:
    """One region, or other value of `--by`. Raises `InputError` if a series cannot be read."""

    def __init__(
        self,
        name: str,
        spec: Spec,
        tables: list[Table],
        digests: dict[str, str],
        counts_only: bool,
        summed: SummedVintages | None = None,
    ) -> None:
        """`counts_only` says that it is forecast with no model of the user's.

        Given `summed`, that is its one series, and `tables` are not read.
        """
        self.name = name
        self.spec = spec
        self._tables = tables
        self._digests = digests
        self._counts_only = counts_only
        self.is_sum = summed is not None
        """Whether it is the one that `--total` adds."""
        pairs = zip(tables, _requests(spec), strict=True)
        self.vintages: list[Vintages] = [summed] if summed else [Vintages(*pair) for pair in pairs]
        self.latest = [vintages.latest for vintages in self.vintages]
        """The latest vintage of each series."""
        self._read_vintage: Callable[[int, float], Series | None] = lru_cache(_CACHED_VINTAGES)(
            lambda index, known_by: self.vintages[index].known_by(known_by)
        )

    @classmethod
    def sum_of(cls, name: str, parts: Sequence["Location"]) -> "Location":
        """Add up locations that have one series each."""
        first = parts[0]
        request = first.spec.sources[0].request
        summed = SummedVintages(
            {part.name: part.vintages[0] for part in parts},
            cumulative=request.cumulative,
            line_list=request.layout == "line-list",
        )
        return cls(name, first.spec, first._tables, first._digests, first._counts_only, summed)

    @property
    def spelling(self) -> Spelling:
        """How messages name the settings of its data: as keys, or as flags."""
        return self.spec.sources[0].spelling

    @property
    def has_revisions(self) -> bool:
        """Whether its first series became known at more than one time."""
        vintages = self.vintages[0]
        latest = vintages.last_change()
        if latest is None:
            return False
        return vintages.last_change(math.nextafter(latest, -math.inf)) is not None

    def vintage(self, index: int, known_by: float) -> Series | None:
        """Return one series as it was known at a time, or None if none of it was."""
        if not self.spec.sources[index].request.is_revised:
            return self.latest[index]
        # All the times between two changes share a vintage, and so an entry in the cache.
        last_change = self.vintages[index].last_change(known_by)
        return None if last_change is None else self._read_vintage(index, last_change)

    @cached_property
    def current_data(self) -> CaseData:
        """The latest vintages, up to `end`."""
        return self._case_data(self.spec, self.latest)

    @cached_property
    def all_periods(self) -> Periods:
        """The latest vintage of the first series, whatever `end` says."""
        return Periods.from_data(self._case_data(self.spec_without_end, self.latest))

    @cached_property
    def spec_without_end(self) -> Spec:
        """The spec for a backtest, in which each reference date takes the place of `end`."""
        sources = tuple(source._replace(end=None) for source in self.spec.sources)
        return replace(self.spec, sources=sources)

    def truths(self, *, ignore_end: bool) -> dict[Time, float]:
        """Return the counts to score against, by period: the first series' latest vintage."""
        periods = self.all_periods if ignore_end else Periods.from_data(self.current_data)
        # A count that covers several periods, as after a gap, is the truth of none of them.
        periods = periods.select(periods.last_days - periods.first_days < 1.2 * periods.step)
        return dict(zip(periods.labels(periods.last_days), periods.values.tolist(), strict=True))

    def data_before(self, reference_date: Time) -> CaseData | None:
        """Return the periods that end before a reference date, as they were known on it."""
        cutoff = time_as_number(reference_date)
        earlier = []
        for index in range(len(self.latest)):
            series = self.vintage(index, cutoff)
            if not series:
                return None
            times = [time_as_number(time) for time in series.times]
            earlier.append(series.head(bisect_left(times, cutoff)))
        if not all(series.times for series in earlier):
            return None
        # Before a location's first case, a line list did not show that the location existed.
        request = self.spec.sources[0].request
        if request.layout == "line-list" and not request.is_revised and not any(earlier[0].values):
            return None
        data = self._case_data(self.spec_without_end, earlier)
        if not data.clock.dated:
            return data

        # A period may be dated by its first day, and still be open on the reference date.
        cutoff_day = cutoff - data.clock.origin
        open_counts = [int(np.sum(aligned.until >= cutoff_day)) for aligned in data.aligned_series]
        if not any(open_counts):
            return data
        closed = [
            series.head(len(series.times) - open_count)
            for series, open_count in zip(earlier, open_counts, strict=True)
        ]
        if not all(series.times for series in closed):
            return None
        return self._case_data(self.spec_without_end, closed)

    def _case_data(self, spec: Spec, series: list[Series]) -> CaseData:
        if self._counts_only:
            spec, series = _with_lead_in(spec, series[0])
        return align_data(spec, series, self._digests, self._tables)


class LocationsRead(NamedTuple):
    """What came of reading the case files."""

    locations: list[Location]
    """Those that could be read, in the file's order."""
    failures: dict[str, Exception]
    """Why each of the others could not, by its name."""
    warnings: list[str]


def read_locations(spec: Spec, by: str | None, *, counts_only: bool) -> LocationsRead:
    """Read the case files once. Without `by` there is one location, whose name is empty."""
    tables, digests = open_tables(spec.sources)
    if by is None:
        return LocationsRead([Location("", spec, tables, digests, counts_only)], {}, [])
    splits = [split_table(*pair, by) for pair in zip(tables, _requests(spec), strict=True)]
    sources = tuple(
        source._replace(request=split.request)
        for source, split in zip(spec.sources, splits, strict=True)
    )
    spec = replace(spec, sources=sources)
    locations = []
    failures: dict[str, Exception] = {}
    for name in splits[0].tables:
        try:
            for source, split in zip(sources, splits, strict=True):
                if name not in split.tables:
                    raise InputError(f"no row has {quote(name)}. Add its rows.", source.file.place)
            location_tables = [split.tables[name] for split in splits]
            locations.append(Location(name, spec, location_tables, digests, counts_only))
        except InputError as error:
            failures[name] = error
    for index, source in enumerate(sources):
        if source.request.layout == "line-list" and locations:
            _pad_line_lists(locations, index)
    warnings = [warning for split in splits for warning in split.warnings]
    return LocationsRead(locations, failures, warnings)


def _requests(spec: Spec) -> list[Request]:
    return [source.request for source in spec.sources]


def _pad_line_lists(locations: list[Location], index: int) -> None:
    """Extend one series of each location over the whole line list, since no rows means no cases."""
    first = min((location.latest[index].times[0] for location in locations), key=time_as_number)
    last = max((location.latest[index].times[-1] for location in locations), key=time_as_number)
    for location in locations:
        location.latest[index] = pad_with_zeros(location.latest[index], first, last)


def _with_lead_in(spec: Spec, series: Series) -> tuple[Spec, list[Series]]:
    """Drop the values before `start`, and then move `start` to well before the first one left.

    To a fit, `start` is the model's day 0, which has no new cases, so a count on it would be lost.
    The renewal equation has no such day, and here `start` only says which values to leave out.
    """
    source = spec.sources[0]
    has_dates = series.kind != "number"
    if source.start is not None and isinstance(source.start, date) != has_dates:
        # `start` is of the wrong kind, which `align_data` reports.
        return spec, [series]
    # A fit would keep the running totals from before `start`. Here they are dropped as well.
    as_new_cases = source._replace(request=replace(source.request, cumulative=False))
    early_count = count_before_start(as_new_cases, series, source.start)
    if early_count == len(series.times):
        raise InputError(
            f"{source.spelling.name('start')}: every value comes before it. Make it earlier.",
            source.file.place,
        )
    series = series.head(len(series.times), early_count)
    first = series.times[0]
    if isinstance(first, date):
        start: date | float = date.fromordinal(max(first.toordinal() - _LEAD_IN_DAYS, 1))
    else:
        start = math.floor(first) - _LEAD_IN_DAYS
    return replace(spec, sources=(source._replace(start=start),)), [series]
