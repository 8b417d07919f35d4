"""Names and labels: matching a user's with a file's, and what their words say."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060"))
# Spreadsheets keep a cell as text with ="x" or 'x, and some programs quote with 'x'.
_WRAPPED = re.compile(r"""="(.*)"|'(.*)'|'([-+\d].*)""")
_CODE_PAGES = ("mac_roman", "cp850", "cp1250", "cp1251", "iso8859_15", "utf-8")
_TOTAL = re.compile(
    r"\b((sub)?tota(l|ls|les|le|li|al|lt|ux|is)|sum|suma|summe|summa|soma|somme|i alt"
    r"|(ins)?gesamt\w*|overall|razem|yhteensa)\b"
)

Unit = Literal["week", "month", "date", "day", "year", "time"]

# In order, so that "year_week" is a week and "date of week" is not a day.
_UNITS: dict[Unit, str] = {
    "week": r"week|woche|semana|semaine|settimana|setmana|\b(wks?|yrwk|kw|se|sem|uge|ew)\b",
    "month": r"month|monat|maand|maned|\b(mes|mois|mese|yyyymm)\b",
    "date": r"\bdate|date\b|fecha|datum|\b(dato|data)\b",
    "day": r"\b(days?|dias?|tag|jour|giorno|dag)\b",
    "year": r"year|jahr|\b(yr|anos?|anio|anno|annee|jaar|ar)\b",
    "time": r"\b(t|time|tiempo|zeit|temps|period|periodo)\b",
}


def tidy(cell: str) -> str:
    """Return a cell without its padding, its invisible characters or its text markers."""
    text = (cell if cell.isascii() else cell.translate(_INVISIBLE)).strip()
    if text.startswith(("=", "'")) and (match := _WRAPPED.fullmatch(text)):
        return match[match.lastindex or 0].strip()
    # An untouched cell keeps its type, which tells a workbook's numbers from its text.
    return cell if text == cell else text


def fold(text: str) -> str:
    """Return the form in which letter case, Unicode form and spacing make no difference."""
    folded = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return " ".join((folded.lstrip("#") or folded).split())


def bare(text: str) -> str:
    """Fold `text` and drop its accents, to compare it with a list of words."""
    if text.isascii():
        return " ".join(text.lower().split())
    letters = unicodedata.normalize("NFKD", fold(text))
    return "".join(char for char in letters if not unicodedata.combining(char))


@lru_cache(maxsize=64)
def spellings(name: str) -> frozenset[str]:
    """Return the folded forms of `name`, with those that another code page would leave."""
    forms = {fold(name)}
    composed = unicodedata.normalize("NFC", name)
    for page in _CODE_PAGES:
        for cased in (composed, composed.lower(), composed.upper(), composed.capitalize()):
            try:
                forms.add(fold(cased.encode(page).decode("cp1252", errors="replace")))
            except UnicodeEncodeError:
                continue
    return frozenset(forms)


def find(name: str, known: Sequence[str]) -> list[int]:
    """Return the positions of `name` in `known`. An exact spelling wins over a folded one."""
    exact = [index for index, other in enumerate(known) if other == name]
    return exact or [index for index, other in enumerate(known) if fold(other) in spellings(name)]


@lru_cache(maxsize=4096)
def is_total(text: str) -> bool:
    """Tell whether a cell labels its row as a total."""
    return _TOTAL.search(bare(text[:100])) is not None


def words(name: str) -> str:
    """Return a column's name as plain words: "WeekEnd_2" is "week end"."""
    return re.sub(r"[^a-z]+", " ", bare(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).strip()


def unit_of(name: str) -> Unit | None:
    """Return the unit that a column's name mentions, if any."""
    plain = re.sub(r"[^a-z]+", " ", bare(name))
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, plain)), None)
