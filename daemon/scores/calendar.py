"""Dates in the model's keys, which the data's clock turns into days."""

import re
from dataclasses import replace
from datetime import date
from functools import partial

from ...calculator.contract.keys import split_element
from ...calculator.contract.model import Day
from ...protocol.errors import InputError
from ...protocol.formats.problem import unquote
from ..spec.description import Fixed, Searched, Spec
from ..spec.space import named_model
from .observations.timeline import Clock

_START = "start_date"
_DATE = re.compile(r'"?([0-9]{4}-[0-9]{2}-[0-9]{2})"?')


def place_dates(spec: Spec, clock: Clock | None) -> Spec:
    """Put a day in the place of each date. Raises `InputError` if one cannot be placed."""
    model = named_model(spec)
    if clock and clock.dated and _START in model.schema.model_fields:
        spec = _date_start(spec, str(clock.label(0)))
    days, parameters = model.days, list(spec.parameters)
    for index, each in enumerate(parameters):
        key, indices = split_element(each.name.lower())
        day = days.get(key)
        if isinstance(each, Searched) and each.dated:
            column = indices[-1] if indices else None
            low, high = (_to_day(each, end, column, day, clock) for end in (each.low, each.high))
            parameters[index] = each._replace(low=low, high=high)
        elif isinstance(each, Fixed) and day:
            parameters[index] = each._replace(
                text=_DATE.sub(partial(_swap, each, day, clock), each.text)
            )
    return replace(spec, parameters=tuple(parameters))


def _date_start(spec: Spec, first: str) -> Spec:
    if (given := spec.fixed(_START)) and unquote(given.text) != first:
        raise InputError(
            f"{_START}: the data start the model on {first}. Remove this, and set start in [data].",
            given.place,
        )
    return spec.with_fixed(_START, first)


def _swap(fixed: Fixed, day: Day, clock: Clock | None, found: re.Match[str]) -> str:
    try:
        ordinal = date.fromisoformat(found[1]).toordinal()
    except ValueError:
        raise InputError(f"{fixed.name}: {found[1]} is no date. Correct it.", fixed.place) from None
    _, brace, row = fixed.text[: found.start()].rpartition("{")
    return f"{_to_day(fixed, ordinal, row.count(',') if brace else None, day, clock):.0f}"


def _to_day(
    parameter: Fixed | Searched,
    ordinal: float,
    column: int | None,
    day: Day | None,
    clock: Clock | None,
) -> float:
    shown = date.fromordinal(int(ordinal))
    if day is None or day.column != column:
        fault = f"{shown} is a date, but no day goes here. Write a number."
    elif clock is None or not clock.dated:
        fault = f"{shown} is a date, but the cases have none. Write a day."
    elif ordinal < clock.origin:
        fault = f"{shown} is before the model's first day, {clock.label(0)}. Set start in [data]."
    else:
        return ordinal - clock.origin + day.first
    raise InputError(f"{parameter.name}: {fault}", parameter.place)
