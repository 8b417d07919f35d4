"""The header of a reporting triangle, which has a column for each delay."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from .header import CaseHeader

# The last delay may stand for all the longer ones too, as in d40+.
_NUMBERED = re.compile(r"(?P<before>\D*)(?P<delay>[0-9]{1,4})(?:\.0)?\+?(?P<after>\D*)")
_MIN_DELAYS_TO_GUESS = 3


def delay_columns(names: Sequence[str], excluded: Collection[int] = ()) -> dict[int, int]:
    """Return the delay of each column in the largest set of names that differ only in a number."""
    by_wording: defaultdict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(names):
        if column not in excluded and (match := _NUMBERED.fullmatch(name.casefold())):
            # "1 day" goes with "2 days".
            wording = match["before"].strip(), match["after"].strip().removesuffix("s")
            by_wording[wording][column] = int(match["delay"])
    return max(by_wording.values(), key=len, default={})


def has_delay_columns(header: CaseHeader) -> bool:
    """Tell whether some columns are numbered 0, 1, 2 and so on."""
    delays = list(delay_columns(header.names).values())
    return len(delays) >= _MIN_DELAYS_TO_GUESS and delays == list(range(len(delays)))
