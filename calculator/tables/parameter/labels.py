"""Matching a file's labels with the model's groups."""

import logging
import re
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

from ....protocol.errors import Place, quote
from ..cells.dates import read_stamp
from ..cells.names import bare, is_total
from ..cells.numerals import ascii_form, is_number
from .sheet import Sheet

Groups: TypeAlias = tuple[str, ...]

_log = logging.getLogger(__name__)

_WHOLE = re.compile(r"([0-9]+)[.,]0*")
_COUNTED = re.compile(r"[a-z_.]*([0-9]{1,6})")


def match(labels: Sequence[str], groups: Groups) -> list[int] | None:
    """Return each group's position among the labels, if they name every group once."""
    if len(labels) != len(groups):
        return None
    keys: list[Callable[[str], Hashable]] = [str, _key, _numbers, lambda x: _within(x, groups)]
    if all(is_number(label.removesuffix("+")) for label in labels):
        # Ages are often labelled with their lower bounds.
        keys.append(lambda name: _numbers(name)[:1])
    for key in keys:
        positions = {key(label): at for at, label in enumerate(labels)}
        wanted = list(map(key, groups))
        if all(wanted) and len(positions) == len(groups) and set(wanted) == set(positions):
            return [positions[each] for each in wanted]
    return None


def names_any(labels: Sequence[str], groups: Groups) -> bool:
    """Tell whether some label is a group's name."""
    return not set(map(_key, groups)).isdisjoint(map(_key, labels))


def counts(labels: Sequence[str]) -> bool:
    """Tell whether labels only count from 0 or 1, as 0.0, 1.0 and V1, V2 do."""
    found = (_COUNTED.fullmatch(_key(label)) for label in labels)
    numbers = [int(each[1]) if each else -1 for each in found]
    return any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def group_order(sheet: Sheet, labels: list[str], lines: list[int], groups: Groups) -> list[int]:
    """Return each group's position. Labels that have nothing to do with them keep their order."""
    if order := match(labels, groups):
        return order
    if labels and not counts(labels):
        _refuse_near_miss(sheet, labels, lines, groups)
        _log.warning(
            "%s: the labels are not the groups' names, so they are taken in order: %s is %s.",
            Place(sheet.file, lines[0]),
            quote(labels[0]),
            quote(groups[0]),
        )
    return list(range(len(groups)))


def listed(groups: Groups) -> str:
    """Name the groups in a message."""
    return ", ".join(map(quote, groups[:6])) + ("..." if len(groups) > 6 else "")


def _refuse_near_miss(sheet: Sheet, labels: list[str], lines: list[int], groups: Groups) -> None:
    names, keys = list(map(_key, groups)), list(map(_key, labels))
    partly = names_any(labels, groups)
    remedy = f"Name each of {listed(groups)} once."
    for at, (label, key, line) in enumerate(zip(labels, keys, lines, strict=True)):
        if key in keys[:at]:
            raise sheet.error(f"the label {quote(label)} comes twice. {remedy}", line)
        if key in names:
            continue
        stamp = read_stamp(label)
        if not partly and stamp and stamp.form in ("day", "either"):
            raise sheet.error(
                f'{quote(label)} is a date. Give a series in columns, the first headed "date".',
                line,
            )
        # As "adults" does, in the place of "child".
        akin = [name for name in names if len(name) > 2 and name.isalpha() and name in key]
        if partly or is_total(label) or (akin and names[at] not in akin):
            raise sheet.error(f"{quote(label)} is not one of the groups. {remedy}", line)


def _key(name: str) -> str:
    text = bare(ascii_form(name)).replace(" ", "")
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def _numbers(name: str) -> tuple[str, ...]:
    """Return what "0 to 4", "00_04" and "0-4" have in common."""
    return tuple(digits.lstrip("0") for digits in re.findall("[0-9]+", _key(name)))


def _within(name: str, groups: Groups) -> str:
    """Return the longest group that is a word of a name, as in "beta[child]"."""
    text = bare(name)
    held = [each for each in groups if bare(each) in text]
    found = [x for x in held if re.search(rf"(?<![^\W_]){re.escape(bare(x))}(?![^\W_])", text)]
    return max(found, key=len, default="")
