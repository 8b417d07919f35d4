"""One cell as a date, a week or a month. What only the column can tell is left open."""

import re
from typing import Literal, NamedTuple

from .names import bare
from .numerals import ascii_form

Form = Literal["day", "either", "week", "month", "pair"]


class Stamp(NamedTuple):
    """The parts of a time, not yet checked against the calendar. A year may have two digits.

    Forms: `day` is year, month, day. `either` has the day and the month in the file's order.
    `week` is year, week and weekday (0 if absent). `month` is year and month. `pair` is a year and
    a number, as 2020-05, which may be a month or a week.
    """

    form: Form
    year: int
    first: int
    second: int = 0


# English, Spanish, Catalan, Portuguese, French, Italian, German, Dutch and Danish.
_MONTH_NAMES = (
    "january enero gener janeiro janvier gennaio januar januari",
    "february febrero febrer fevereiro fevrier febbraio februar februari",
    "march marzo marc marco mars marz maerz mrz maart mrt marts",
    "april abril avril aprile",
    "may mayo maig maio mai maggio mei maj",
    "june junio juny junho juin giugno juni",
    "july julio juliol julho juillet luglio juli",
    "august agosto agost aout augustus",
    "september septiembre setiembre setembre setembro septembre settembre",
    "october octubre outubro octobre ottobre oktober",
    "november noviembre novembre novembro",
    "december diciembre desembre dezembro decembre dicembre dezember",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "lunes martes miercoles jueves viernes sabado domingo "
    "lundi mardi mercredi jeudi vendredi samedi dimanche "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag"
)
_WEEKDAYS = "|".join(
    sorted({name[:length] for name in _WEEKDAY_NAMES.split() for length in (2, 3, 4, 5, 10)})
)
_FILLERS = frozenset({"de", "del", "d", "of", "the", "st", "nd", "rd", "th", "er", "o"})

WEEK_WORD = r"(?:w|wk|week|s|se|sem|semana|semaine|kw|woche|uge|ew)"
_YEAR = r"(?P<y>(?:1[5-9]|2[01])\d\d)"
_MARK = r"(?: ?[-/.,_] ?| )"
_CLOCK = re.compile(
    r"(?<=\d)(?:(?:t|,? |:|_| at )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|t\d{4}(?:\d\d)?)"
    r"(?: ?[ap]\.? ?m\.?)?(?: ?(?:z|h|utc|gmt|[a-z]{1,3}t))?(?: ?[+-]\d\d(?::?\d\d)?)?$|(?<=\d)z$"
)
_WEEKDAY = re.compile(rf"^(?:{_WEEKDAYS})\.?,? | \(?(?:{_WEEKDAYS})\.?\)?$")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ]\d\d:\d\d(?::\d\d)?Z?)?", re.ASCII)
_SHAPES: tuple[tuple[Form, str], ...] = (
    ("day", rf"{_YEAR}{_MARK}(?P<a>\d\d?){_MARK}(?P<b>\d\d?)\.?"),
    ("day", rf"{_YEAR}(?P<a>0\d|1[0-8])(?P<b>\d\d)(?:\.0)?"),
    ("day", rf"{_YEAR} ?[年년] ?(?P<a>\d\d?) ?[月월] ?(?P<b>\d\d?) ?[日일]"),
    ("either", rf"(?P<a>\d\d?){_MARK}(?P<b>\d\d?){_MARK}{_YEAR}\.?"),
    ("either", r"(?P<a>\d\d?)(?P<mark>[-/. ])(?P<b>\d\d?)(?P=mark)(?P<y>\d\d)"),
    ("either", r"(?P<a>[0-3]\d)(?P<b>[0-3]\d)(?P<y>(?:19|20)\d\d)"),
    ("week", rf"{_YEAR}{_MARK}?{WEEK_WORD}{_MARK}?(?P<a>\d\d?)(?:-?(?P<b>[1-7]))?"),
    ("week", rf"{WEEK_WORD}{_MARK}?(?P<a>\d\d?)(?:{_MARK}| of | de ){_YEAR}"),
    ("month", rf"{_YEAR}-?m(?P<a>\d\d?)"),
    ("pair", rf"{_YEAR}[-/_ ](?P<a>\d\d?)"),
    ("pair", rf"(?P<a>\d\d?)[-/ ]{_YEAR}"),
)
_PATTERNS = [(form, re.compile(shape, re.ASCII)) for form, shape in _SHAPES]
_COUNTED = re.compile(rf"(?:{WEEK_WORD}|day|dia|tag|jour)[ .]*([0-9]{{1,6}})")
_PLAIN_CLOCK = re.compile(
    r" *+([-/.0-9]++|.*?[0-9])[T ][0-9]{1,2}+:[0-9][0-9](?::[0-9][0-9](?:\.[0-9]++)?+)?+"
    r"(?:| ?[AaPp][Mm]|Z| UTC|[+-][0-9][0-9]:?[0-9][0-9]) *+"
)
_TOKEN = re.compile(r"[a-z]+|[0-9]+|[^-/.,' ]")


def read_stamp(text: str) -> Stamp | None:
    """Return the parts of a tidy cell that is spelled as a time, without its time of day."""
    if match := _ISO.fullmatch(text):
        return Stamp("day", int(match[1]), int(match[2]), int(match[3]))
    if not 5 <= len(text) <= 60 or (len(text) != 8 and text.replace(".", "", 1).isdigit()):
        return _by_shape(text) if len(text) == 10 else None
    text = _CLOCK.sub("", bare(ascii_form(text)))
    # "mar" is a Tuesday only where the rest is a whole date.
    rest = _WEEKDAY.sub("", text)
    stamp = _by_shape(rest) or _by_month_name(rest)
    if rest != text and (stamp is None or stamp.form not in ("day", "either")):
        return _by_month_name(text)
    return stamp


def read_count(text: str) -> str | None:
    """Return the digits of a label such as "Day 3"."""
    match = _COUNTED.fullmatch(bare(text))
    return match[1] if match else None


def counts_weeks(text: str) -> bool:
    """Tell whether a cell is a label such as "Week 3"."""
    return bool(read_count(text) and re.match(WEEK_WORD, bare(text)))


def without_clock(text: str) -> str:
    """Drop a plainly written time of day, so that the cells of one day are alike."""
    match = _PLAIN_CLOCK.fullmatch(text) if ":" in text else None
    return match[1] if match else text


def _by_shape(text: str) -> Stamp | None:
    for form, pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            second = match.groupdict().get("b") or 0
            return Stamp(form, int(match["y"]), int(match["a"]), int(second))
    return None


def _by_month_name(text: str) -> Stamp | None:
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    if len(words) != 1 or words[0] not in _MONTHS:
        return None
    month = _MONTHS[words[0]]
    match [len(number) for number in numbers]:
        case [1 | 2, 2 | 4]:
            return Stamp("day", int(numbers[1]), month, int(numbers[0]))
        case [4, 1 | 2]:
            return Stamp("day", int(numbers[0]), month, int(numbers[1]))
        case [4]:
            return Stamp("month", int(numbers[0]), month)
        case [2] if tokens[0] == words[0]:
            return Stamp("month", int(numbers[0]), month)
    return None
