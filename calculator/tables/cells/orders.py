"""The orders in which a date such as 03/04/20 can be read."""

from collections.abc import Collection
from datetime import date
from typing import Literal

from .dates import Stamp

Order = Literal["day/month/year", "month/day/year", "year/month/day"]
CENTURY_PIVOT = 50


def full_year(year: int) -> int:
    """Put a two-digit year between 1950 and 2049."""
    return year if year >= 100 else year + (2000 if year < CENTURY_PIVOT else 1900)


def to_date(stamp: Stamp, order: Order) -> date | None:
    """Return the date of an `either` stamp, or None if the calendar has none."""
    year, month, day = stamp.year, stamp.second, stamp.first
    if order == "month/day/year":
        month, day = day, month
    elif order == "year/month/day":
        year, day = day, year
    try:
        return date(full_year(year), month, day)
    except ValueError:
        return None


def proven_order(stamp: Stamp) -> Order | None:
    """Return the order that a stamp proves, as 13/04/2020 proves that the day comes first."""
    by_day, by_month = to_date(stamp, "day/month/year"), to_date(stamp, "month/day/year")
    if bool(by_day) == bool(by_month):
        return None
    return "day/month/year" if by_day else "month/day/year"


def may_start_with_year(stamps: Collection[Stamp]) -> bool:
    """Tell whether dates such as 20-03-15 lie closer together when the year is read first."""
    spans = {}
    orders: tuple[Order, ...] = ("year/month/day", "day/month/year", "month/day/year")
    for order in orders:
        days = [day.toordinal() for stamp in stamps if (day := to_date(stamp, order))]
        if len(days) == len(stamps):
            spans[order] = max(days) - min(days)
    first = spans.pop("year/month/day", None)
    return first is not None and all(first < span for span in spans.values())
