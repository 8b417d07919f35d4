"""Files that keep their revisions: of the rows of one time, `as_of` picks the last known."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import replace
from datetime import date

from ....protocol.errors import InputError, counted, quote
from ..rows.selection import Selection
from .sifting import Sifted
from .times import Times, read_times

_Known = float
_CLOCK = re.compile(
    r"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?:UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)


def keep_latest(picked: Selection, times: Times, rows: Sifted, known: dict[int, _Known]) -> Sifted:
    """Drop the rows that a later one revises. Each value of a list in `where` is revised apart."""
    versions: defaultdict[Hashable, list[int]] = defaultdict(list)
    for index in rows.data:
        group = picked.groups[index] if picked.groups else ()
        versions[times.moments[picked.times[index]], group].append(index)
    kept = sorted(index for each in versions.values() for index in _latest(picked, known, each))
    if picked.request.repeats and not picked.groups and len(versions) == len(kept) < len(rows.data):
        picked.warnings.append(
            "No rows were added up, as each time's earlier rows were taken for revised. If they "
            "are of other groups, list the groups in `where`."
        )
    newest = picked.known[max(kept, key=known.__getitem__)]
    picked.notes.append(
        f"Used the last row known for each time, up to {quote(newest)}, and left out "
        f"{counted(len(rows.data) - len(kept), 'earlier row')}."
    )
    return rows._replace(data=kept)


def read_known(picked: Selection, column: int, data: list[int]) -> tuple[dict[int, _Known], bool]:
    """Return when each row became known, and whether that is a date's ordinal with its hours."""
    cells = replace(
        picked,
        request=replace(picked.request, layout="long"),
        time_name=picked.header.names[column],
        time_columns=[column],
        lines=[picked.lines[index] for index in data],
        times=[picked.known[index] for index in data],
    )
    times = read_times(cells)
    found = {}
    for text in dict.fromkeys(cells.times):
        if text not in times.moments:
            raise cells.error(cells.time_name, times.complaint(text), cells.line_of(text))
        moment = times.moments[text]
        found[text] = (
            moment.toordinal() + _seconds(text) / 86_400 if isinstance(moment, date) else moment
        )
    return {index: found[picked.known[index]] for index in data}, times.kind != "number"


def _seconds(text: str) -> float:
    """Return the time of day in a cell, in UTC if it names an offset."""
    if not (clock := _CLOCK.search(text)):
        return 0.0
    hours, minutes, seconds, zone_h, zone_m = (
        float(clock[part] or 0) for part in ("h", "m", "s", "zone_h", "zone_m")
    )
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    offset = (60 * zone_h + zone_m) * (-1 if clock["sign"] == "-" else 1)
    return 60 * (60 * hours + minutes - offset) + seconds


def _latest(picked: Selection, known: dict[int, _Known], versions: list[int]) -> list[int]:
    counts = Counter(known[index] for index in versions)
    last, (fullest, most) = max(counts), counts.most_common(1)[0]
    # Rows that became known together are of different groups, and one must not revise another.
    if most > 1 and (picked.request.repeats is None or counts[last] < most):
        raise _tied(picked, [index for index in versions if known[index] == fullest])
    return [index for index in versions if known[index] == last]


def _tied(picked: Selection, twins: list[int]) -> InputError:
    first, second = (picked.lines[index] for index in twins[:2])
    return picked.error(
        picked.time_name,
        f"{quote(picked.times[twins[0]])} is on lines {first} and {second}, both known as of "
        f"{quote(picked.known[twins[0]])}, so it is unclear which row a later one revises. Choose "
        'one group with `where`, or list the groups there and add them up with repeats = "sum".',
        second,
    )
