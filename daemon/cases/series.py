"""What is asked of a case file, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

from ...protocol.spelling import AS_KEYS, Spelling
from .periods import ReportCalendar

Kind = Literal["day", "week", "month", "number"]
Layout = Literal["long", "wide", "line-list", "triangle"]
Weeks = Literal["iso", "mmwr"]
Choice = str | float | bool

MAX_BYTES = 200 * 2**20
MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class Request:
    """Which series to read. The names are the keys of `[data]` in a fit.toml."""

    time: tuple[str, ...]
    """The column of times, or the two columns of a year and a week. A wide file has none, and
    this only names its times."""
    value: str
    """The column of values. Under any layout but "long", this only names the series."""
    cumulative: bool = False
    where: Mapping[str, Choice | list[Choice]] = field(default_factory=dict)
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    repeats: Literal["sum"] | None = None
    """What to do with rows of one time, which are otherwise refused."""
    layout: Layout = "long"
    weeks: Weeks | None = None
    missing: Sequence[str | float] = ()
    """More marks for a missing value."""
    as_of: str | None = None
    """The column that says when each row became known."""
    encoding: str | None = None
    """The file's code page, for when it cannot be recognised."""
    spelling: Spelling = field(default=AS_KEYS, compare=False)
    """How messages name these settings."""
    increments: bool | None = None
    """Whether a row under `as_of` is what was added then. None refuses rows that seem to be."""
    period: float | None = None
    dated: Literal["start", "end"] | None = None
    time_unit: float | None = None
    """With `period` and `dated`, this says when a period ends, which is where delays start."""
    calendar: ReportCalendar | None = field(default=None, compare=False, repr=False)
    """That of the whole file, if the table is one place's part of it. It is no key."""

    @property
    def is_revised(self) -> bool:
        """Whether the file says when each count became known."""
        return self.as_of is not None or self.layout == "triangle"

    @property
    def omits_zeros(self) -> bool:
        """Whether the file is revised, and an absent row means that nothing was reported."""
        return self.as_of is not None and (bool(self.increments) or self.layout == "line-list")


def choices(wanted: Choice | list[Choice]) -> list[Choice]:
    """Return the values that one entry of `where` allows."""
    return wanted if isinstance(wanted, list) else [wanted]


@dataclass(frozen=True)
class Series:
    """At least one observation, oldest first, with no time repeated and no missing value."""

    name: str
    """The value's column, as the file spells it."""
    kind: Kind
    """How the file writes its times. A week or a month stands as its first day."""
    times: tuple[date, ...] | tuple[float, ...]
    values: tuple[float, ...]
    """Cumulative counts are differenced, with the first kept as it is."""
    notes: tuple[str, ...] = ()
    """What was skipped, and what was inferred."""
    warnings: tuple[str, ...] = ()
    lines: tuple[int, ...] = field(default=(), compare=False)
    """Where each time is first written, or 0 for a line list's zero."""
    unit: str | None = None
    """What the column's name or its labels say that plain numbers count, such as "week"."""

    def head(self, count: int, skipped: int = 0) -> "Series":
        """Return the first `count` observations, without the first `skipped` of them."""
        part = slice(skipped, count)
        return replace(
            self, times=self.times[part], values=self.values[part], lines=self.lines[part]
        )

    def describe(self) -> dict[str, Any]:
        """Return the times and the values for JSON."""
        return {
            "time": list(map(_json_value, self.times)),
            "value": list(map(_json_value, self.values)),
        }


def _json_value(value: date | float) -> object:
    if isinstance(value, date):
        return str(value)
    return int(value) if value % 1 == 0 and abs(value) < 2**53 else value
