"""How many were tested for each count of positives: the key `trials` of a binomial score."""

from dataclasses import replace

import numpy as np

from ....calculator.kit.arrays import Reals
from ....protocol.errors import InputError, Place, quote
from ....protocol.spelling import Spelling
from ...cases.reader import Table, read_series
from ...cases.series import Series
from ...spec.description import DataSource
from ...spec.readers.fitkeys import MAX_DENOMINATOR


class _ValueAsTrials(Spelling):
    """The column of trials is read as one of values, but its key is `trials`."""

    def name(self, key: str) -> str:
        return super().name("trials" if key == "value" else key)

    def mention(self, key: str) -> str:
        return super().mention("trials" if key == "value" else key)


def read_denominators(source: DataSource, series: Series, table: Table) -> Reals | None:
    """Return one for each value of a binomial series, which `table` holds. Raises `InputError`."""
    given = source.noise_model.denominator
    if given is None:
        return None
    denominators: list[float | None] = []
    if isinstance(given, int):
        denominators += [given] * len(series.times)
    else:
        request = replace(source.request, value=given, spelling=_ValueAsTrials())
        column = read_series(table, request)
        by_time: dict[object, float] = dict(zip(column.times, column.values, strict=True))
        denominators += map(by_time.get, series.times)
    lines = series.lines or (0,) * len(series.times)
    for positives, tested, line in zip(series.values, denominators, lines, strict=True):
        if fault := _fault(positives, tested):
            raise InputError(f"{quote(series.name)}: {fault}", Place(str(source.file.path), line))
    return np.array(denominators, np.float64)


def _fault(positives: float, tested: float | None) -> str:
    """Say what is wrong with a row, if anything."""
    if tested is None:
        return f"{positives:g} positives have no number of trials. Fill it in, or delete the row."
    if tested % 1 or not 0 <= tested <= MAX_DENOMINATOR:
        return (
            f"{tested:g} is no number of trials. "
            f"Make it a whole number from 0 to {MAX_DENOMINATOR:,}."
        )
    if positives % 1:
        return f"{positives:g} is no count. Give the number of positives, and not their share."
    if positives > tested:
        return f"{positives:g} positives are more than the {tested:g} trials. Correct one of them."
    return ""
