"""A column of times: its kind, and the moment that each of its cells stands for."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise

from ....calculator.tables.cells.dates import Form, Stamp, counts_weeks, read_count, read_stamp
from ....calculator.tables.cells.names import unit_of, words
from ....calculator.tables.cells.numerals import is_number, read_number
from ....calculator.tables.cells.orders import CENTURY_PIVOT, Order, full_year, to_date
from ....protocol.errors import quote
from ..rows.selection import Selection
from ..series import Kind, Weeks
from .date_order import settle_order
from .decimals import Column, settle_mark
from .weeks import other_than, settle_weeks, week_day

_EXAMPLES = {"day": "2020-03-15", "week": "2020-W11", "month": "2020-03", "number": "15"}
_YEAR_FIRST = re.compile(r"(?P<y>(?:19|20)[0-9]{2})\.?(?P<a>[0-9]{2})")
_YEAR_LAST = re.compile(r"(?P<a>[0-9]{1,2})\.(?P<y>(?:19|20)[0-9]{2})")
_UNCLEAR_DATE = re.compile(r"[0-9]{6,7}|[0-3][0-9]\.[01][0-9]\.?")
_DATED_WEEK = re.compile(r"date|end|start|begin|commenc|fecha|datum")
_SERIAL_ORIGINS = {False: date(1899, 12, 30), True: date(1904, 1, 1)}
_SERIAL_SPAN = date(1950, 1, 1), date(2100, 1, 1)


@dataclass(frozen=True)
class Times:
    """The cells that are times, and why some that look like times are not."""

    kind: Kind
    moments: Mapping[str, date | float]
    faults: Mapping[str, str] = field(default_factory=dict)
    unit: str | None = None
    """What plain numbers count, if anything says."""

    def complaint(self, text: str) -> str:
        """Give the rule and the remedy for a cell that is no time."""
        noun = "date" if self.kind == "day" else self.kind
        if not text:
            return f"the {noun} is missing. Fill it in, or delete the row."
        return f"{quote(text)} " + self.faults.get(
            text,
            f"is not a {noun} like the column's others. "
            f"Write one such as {_EXAMPLES[self.kind]}, or delete the row.",
        )


def read_times(picked: Selection) -> Times:
    """Read the selection's times as the kind that most of them are."""
    stamps: dict[str, Stamp] = {}
    numbers: dict[str, str] = {}
    for text in dict.fromkeys(picked.times):
        if stamp := read_stamp(text):
            stamps[text] = stamp
        elif len(picked.time_columns) > 1:
            continue
        elif is_number(text):
            numbers[text] = text
        elif digits := read_count(text):
            numbers[text] = digits
    if len(numbers) > len(stamps) and not (stamps := _numeric_pairs(picked, numbers)):
        return _read_numbers(picked, numbers)
    return _read_stamps(picked, _settle_pairs(picked, stamps))


def _numeric_pairs(picked: Selection, numbers: Mapping[str, str]) -> dict[str, Stamp]:
    """Read 202011 or 03.2020 as weeks or months, since as numbers they would jump each year."""
    unit = unit_of(picked.time_name)
    named = unit in ("week", "month")
    stamps = {}
    for text in numbers:
        match = _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
        if match and (named or 1 <= int(match["a"]) <= 53):
            stamps[text] = Stamp("pair", int(match["y"]), int(match["a"]))
        elif not named:
            return {}
    if named:
        return stamps if 2 * len(stamps) > len(numbers) else {}
    first = next(iter(stamps))
    if all(_YEAR_LAST.fullmatch(text) for text in stamps):
        return stamps if unit == "date" else {}
    if "." in first and unit != "date":
        return {}
    raise picked.time_error(
        first,
        'may be a week, a month or a date. Put "week" or "month" in the '
        "column's name, or write times such as 2020-W11, 2020-03 or 2020-03-15.",
    )


def _read_numbers(picked: Selection, numbers: Mapping[str, str]) -> Times:
    column = Column(picked.time_name, picked.time_columns, picked.lines, picked.times)
    mark = settle_mark(picked, column)
    moments = {
        text: value
        for text, digits in numbers.items()
        if (value := read_number(digits, mark)) is not None
    }
    unit = unit_of(picked.time_name)
    if unit == "date" and all(_UNCLEAR_DATE.fullmatch(text) for text in numbers):
        return Times("day", {})
    dated = unit == "date" or (unit == "week" and _DATED_WEEK.search(words(picked.time_name)))
    # A line list's column is named for its event, as "onset" is.
    if (dated or picked.request.layout == "line-list") and (days := _read_serials(picked, moments)):
        return Times("day", days)
    if unit in ("week", "month"):
        _refuse_new_year(picked, moments, unit)
    if picked.request.weeks or 2 * sum(map(counts_weeks, numbers)) > len(numbers):
        unit = "week"
    return Times("number", moments, unit=unit)


def _read_serials(picked: Selection, moments: Mapping[str, float]) -> dict[str, date]:
    """Read a spreadsheet's day numbers, if all the numbers can be."""
    origin = _SERIAL_ORIGINS[picked.header.sheet.from_1904]
    low, high = ((day - origin).days for day in _SERIAL_SPAN)
    if not all(low <= value < high for value in moments.values()):
        return {}
    example = (date(2020, 1, 1) - origin).days
    picked.notes.append(f"Read the dates as a spreadsheet's day numbers: {example} is 2020-01-01.")
    return {text: origin + timedelta(int(value)) for text, value in moments.items()}


def _refuse_new_year(picked: Selection, moments: Mapping[str, float], unit: str) -> None:
    """Refuse weeks 51, 52, 1, 2, which sorting would turn into two outbreaks."""
    last = (52, 53) if unit == "week" else (12,)
    steps = list(pairwise(moments.items()))
    turns = [b for a, b in steps if min(a[1], b[1]) == 1 and max(a[1], b[1]) in last]
    # In a shuffled file such a step is chance.
    if turns and sum(abs(b[1] - a[1]) == 1 for a, b in steps) >= 0.6 * (len(steps) - 1):
        raise picked.error(
            picked.time_name,
            f"the {unit}s start again at {quote(turns[0][0])}, so they need a year. "
            f'Name both columns, as in time = ["year", "{unit}"].',
            picked.line_of(turns[0][0]),
        )


def _settle_pairs(picked: Selection, stamps: dict[str, Stamp]) -> dict[str, Stamp]:
    """Turn each 2020-05 into a month, unless the column's name or its numbers say weeks."""
    pairs = {text: stamp for text, stamp in stamps.items() if stamp.form == "pair"}
    unit = unit_of(picked.time_name)
    # One number past 12 is as likely a slip of the hand.
    high = [text for text, stamp in pairs.items() if stamp.first > 12]
    weekly = unit == "week" or (unit != "month" and len(high) > 1)
    form: Form = "week" if weekly else "month"
    if 2 * len(pairs) > len(stamps) and unit != form:
        example = (high if weekly else list(pairs))[0]
        picked.notes.append(f"Read times such as {quote(example)} as {form}s.")
    return stamps | {text: stamp._replace(form=form) for text, stamp in pairs.items()}


def _read_stamps(picked: Selection, stamps: Mapping[str, Stamp]) -> Times:
    # Weeks that name different weekdays are a way of writing days.
    daily = len({stamp.second for stamp in stamps.values() if stamp.form == "week"} - {0}) > 1
    kinds = Counter(_kind(stamp, daily) for stamp in stamps.values())
    kind = kinds.most_common(1)[0][0] if kinds else "day"
    stamps = {text: stamp for text, stamp in stamps.items() if _kind(stamp, daily) == kind}
    if kind == "month" and _lack_years(stamps):
        return Times("day", {})
    either = {text: stamp for text, stamp in stamps.items() if stamp.form == "either"}
    order: Order = "day/month/year"
    if either:
        order = settle_order(picked, either)
        _warn_of_half_conversion(picked, stamps)
    if any(stamp.year < 100 for stamp in stamps.values()):
        picked.notes.append(
            f"Read two-digit years as {1900 + CENTURY_PIVOT} to {1999 + CENTURY_PIVOT}."
        )
    numbered = [stamp for stamp in stamps.values() if stamp.form == "week"]
    weeks = settle_weeks(picked, numbered) if numbered else "iso"
    days = {text: _day(stamp, order, kind, weeks) for text, stamp in stamps.items()}
    faults = {text: _fault(picked, stamps[text], order, weeks) for text in days if not days[text]}
    return Times(kind, {text: day for text, day in days.items() if day}, faults)


def _kind(stamp: Stamp, daily: bool) -> Kind:
    if stamp.form == "week":
        return "day" if daily and stamp.second else "week"
    return "month" if stamp.form == "month" else "day"


def _lack_years(stamps: Mapping[str, Stamp]) -> bool:
    """Tell whether Mar-20 and Mar-21 are days with no year, and not months a year apart."""
    if any(stamp.year > 31 for stamp in stamps.values()):
        return False
    months = sorted(12 * stamp.year + stamp.first for stamp in stamps.values())
    return 2 * sum(b - a <= 3 for a, b in pairwise(months)) < len(months) - 1


def _warn_of_half_conversion(picked: Selection, stamps: Mapping[str, Stamp]) -> None:
    """A spreadsheet in another locale swaps the dates that it can, and leaves the rest as text."""
    converted = [stamp for stamp in stamps.values() if stamp.form == "day"]
    if picked.header.sheet.title and converted and all(day.second <= 12 for day in converted):
        picked.warnings.append(
            f"{quote(picked.time_name)} mixes date cells with dates as text. Check that the "
            "spreadsheet did not swap the day and the month of the date cells."
        )


def _day(stamp: Stamp, order: Order, kind: Kind, weeks: Weeks) -> date | None:
    if stamp.form == "either":
        return to_date(stamp, order)
    day = stamp.second if kind == "day" else 1
    if stamp.form == "week":
        return week_day(weeks, stamp.year, stamp.first, day)
    try:
        return date(full_year(stamp.year), stamp.first, day)
    except ValueError:
        return None


def _fault(picked: Selection, stamp: Stamp, order: Order, weeks: Weeks) -> str:
    if stamp.form == "week":
        remedy = "if the file numbers its weeks another way, give the date on which each starts"
        if week_day(other := other_than(weeks), stamp.year, stamp.first):
            remedy = f'if all the weeks are {other.upper()}\'s, set weeks = "{other}"'
        return f"is not an {weeks.upper()} week of {stamp.year}. Correct it, or, {remedy}."
    if stamp.form == "either":
        key = "" if picked.request.day_first is None else ", or change day_first"
        return f"is not a date when read as {order}. Correct it{key}."
    return "is not in the calendar. Correct it."
