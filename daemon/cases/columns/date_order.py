"""Settling which part of a date such as 03/04/20 is the day."""

from collections.abc import Mapping

from ....calculator.tables.cells.dates import Stamp, read_stamp
from ....calculator.tables.cells.names import tidy
from ....calculator.tables.cells.orders import Order, may_start_with_year, proven_order, to_date
from ....protocol.errors import quote
from ..rows.selection import Selection


def settle_order(picked: Selection, stamps: Mapping[str, Stamp]) -> Order:
    """Return the order of the `either` stamps, or refuse dates that read two ways."""
    if day_first := picked.request.day_first:
        return "day/month/year"
    if may_start_with_year(stamps.values()):
        if day_first is None:
            raise picked.time_error(
                next(iter(stamps)),
                "may start with its year or end with it. Write years in four digits, or set "
                "day_first = true if the day comes first and day_first = false if it follows the "
                "month.",
            )
        if any(stamp.first > 12 for stamp in stamps.values()):
            return "year/month/day"
    if day_first is not None:
        return "month/day/year"
    proofs: dict[Order, str] = {}
    for text, stamp in stamps.items():
        if order := proven_order(stamp):
            proofs.setdefault(order, text)
    if len(proofs) > 1:
        earlier, later = proofs.values()
        raise picked.time_error(
            later,
            f"has its day and month in the opposite order to {quote(earlier)} on line "
            f"{picked.line_of(earlier)}. Write every date in one order; day_first says which.",
        )
    doubts = [text for text, stamp in stamps.items() if stamp.first != stamp.second]
    doubts = [text for text in doubts if to_date(stamps[text], "day/month/year")]
    if not proofs and not doubts:
        return "day/month/year"
    proofs = proofs or _proofs_elsewhere(picked)
    if len(proofs) != 1:
        raise picked.time_error(
            doubts[0],
            "may be day/month or month/day, and no date in the file settles "
            "it. Set day_first = true for day/month, or day_first = false for month/day.",
        )
    order, text = proofs.popitem()
    picked.notes.append(f"Read the dates as {order}, as {quote(text)} shows.")
    return order


def _proofs_elsewhere(picked: Selection) -> dict[Order, str]:
    """Seek proof in the rows that `where` left out, and then in the other columns."""
    own: dict[Order, str] = {}
    others: dict[Order, str] = {}
    seen: set[tuple[int, str]] = set()
    for _, cells in picked.header.body():
        for column, cell in enumerate(cells):
            if len(cell) < 6 or (key := (column, cell)) in seen:
                continue
            if len(seen) < 100_000:
                seen.add(key)
            stamp = read_stamp(text := tidy(cell))
            if not (stamp and stamp.form == "either" and (order := proven_order(stamp))):
                continue
            if column in picked.time_columns:
                own.setdefault(order, text)
            # Elsewhere, 13.01.20 or eight digits could as well be a code.
            elif stamp.year >= 100 and not text.isdigit():
                others.setdefault(order, text)
    return own or others
