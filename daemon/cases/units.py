"""What a column's name says about the times in it."""

import re
from typing import Literal

from .names import bare

Unit = Literal["week", "month", "date", "day", "year", "time"]

# In order, so that "year_week" is a week and "date of week" is not a day.
_WORDS: dict[Unit, str] = {
    "week": r"week|woche|semana|semaine|settimana|setmana|\b(wk|yrwk|kw|se|sem|uge|ew)\b",
    "month": r"month|monat|maand|maned|\b(mes|mois|mese|yyyymm)\b",
    "date": r"\bdate|date\b|fecha|datum|\b(dato|data)\b",
    "day": r"\b(days?|dias?|tag|jour|giorno|dag)\b",
    "year": r"year|jahr|\b(yr|anos?|anio|anno|annee|jaar|ar)\b",
    "time": r"\b(t|time|tiempo|zeit|temps|period|periodo)\b",
}


def unit_of(name: str) -> Unit | None:
    """Return the unit that a column's name mentions, if any."""
    words = re.sub(r"[^a-z]+", " ", bare(name))
    return next((unit for unit, pattern in _WORDS.items() if re.search(pattern, words)), None)
