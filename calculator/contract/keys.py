"""The kinds of key that a model can have: numbers, words, lists and files."""

import math
import numbers
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo
from pydantic.fields import FieldInfo
from pydantic_core import core_schema

from ...protocol.errors import NOWHERE, InputError, quote
from ...protocol.files import check_name
from ...protocol.formats.attachments import Attachment
from ...protocol.formats.literals import read_literal
from ...protocol.formats.numbers import read_real, read_whole, refuse_grouped

_MAX_EXACT_INTEGER = 2**53
_SCALARS = (str, numbers.Number, date)
_LISTS = (list, tuple, np.ndarray)
_ELEMENT = re.compile(r"(\w+)\[\[?([1-9][0-9]{0,5}(?:,[1-9][0-9]{0,5})?)\]?\]")

UNEXPLAINED = "parameter of the model"
"""The meaning of a key whose author gave it none."""


def key(description: str, unit: str = "", *, symbol: str = "", **rules: Any) -> Any:
    """Declare a model's key, with its meaning, its unit and pydantic's rules.

    `symbol` is its name in the work that the model comes from, if that differs.
    """
    return Field(
        description=description, json_schema_extra={"unit": unit, "symbol": symbol}, **rules
    )


def chance(description: str, symbol: str, default: float) -> Any:
    """Declare a key that is a probability or a share."""
    return key(description, symbol=symbol, default=default, ge=0, le=1)


def key_annotation(field: FieldInfo, name: str) -> str:
    """Return a key's "unit" or "symbol"."""
    extra = field.json_schema_extra
    return str(extra.get(name, "")) if isinstance(extra, dict) else ""


def _text(value: object) -> str:
    return str(value) if isinstance(value, _SCALARS) else repr(value)


def to_real(value: object) -> float:
    """Return a key's value, which may be a number or its text, as a real. Raises `ValueError`."""
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is int and abs(value) < _MAX_EXACT_INTEGER:
        return float(value)
    return read_real(value if type(value) is str else _text(value))


def to_whole(value: object) -> int:
    """Do as `to_real` does, for a whole number."""
    if type(value) is int and abs(value) < _MAX_EXACT_INTEGER:
        return value
    if type(value) is str:
        return read_whole(value)
    # A float has no thousands mark, so it is written in a form that cannot be taken to have one.
    if isinstance(value, float) and value % 1 == 0:
        return read_whole(f"{value:.6f}")
    return read_whole(_text(value))


Real = Annotated[float, BeforeValidator(to_real)]
Whole = Annotated[int, BeforeValidator(to_whole)]
Name = Annotated[str, BeforeValidator(_text), AfterValidator(check_name)]
AnyCase = BeforeValidator(lambda value: _text(value).lower())


def is_whole(field: FieldInfo) -> bool:
    """Tell whether a key takes whole numbers only."""
    return field.annotation is int or bool({int, Whole} & set(get_args(field.annotation)))


@dataclass(frozen=True)
class ListKey:
    """Marks a key as a list or a matrix in braces, which becomes nested tuples of reals."""

    form: str
    """What is wanted, in words."""
    shape: tuple[int | range, ...]
    """The length of each dimension, or the range of lengths that it may have."""
    low: float
    high: float
    single: bool = False
    """Whether one number may be given, which stays a number."""
    people: bool = False
    """Whether that number is a count, in which 450.000 would be a mistake."""

    def __get_pydantic_core_schema__(self, *_: object) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self._read)

    def __str__(self) -> str:
        return f"{self.form}, from {self.low:g} to {self.high:g}"

    def _read(self, given: object) -> object:
        value = read_list(given)
        if self.single and not isinstance(value, _LISTS):
            if self.people and isinstance(value, str) and value.endswith("000"):
                refuse_grouped(value)
            return self._number(value)
        nested = self._nest(value, self.shape, given)
        if len({len(row) for row in nested if isinstance(row, tuple)}) > 1:
            raise ValueError("the rows differ in length. Give each the same number of entries.")
        return nested

    def _nest(self, value: Any, shape: tuple[int | range, ...], given: object) -> Any:
        if not shape and not isinstance(value, _LISTS):
            return self._number(value)
        if shape and isinstance(value, _LISTS) and getattr(value, "ndim", None) != 0:
            lengths = shape[0] if isinstance(shape[0], range) else [shape[0]]
            if len(value) in lengths:
                return tuple(self._nest(item, shape[1:], given) for item in value)
        raise ValueError(f"{quote(given)} has the wrong form. Write {self.form}.")

    def _number(self, value: object) -> float:
        number = to_real(value)
        if not self.low <= number <= self.high:
            raise ValueError(
                f"{number:g} is not allowed. Make it from {self.low:g} to {self.high:g}."
            )
        return number


def read_list(value: object) -> object:
    """Read text in braces as a list, and leave any other value as it is."""
    if not (isinstance(value, str) and value.lstrip().startswith("{")):
        return value
    try:
        return read_literal(value, NOWHERE)
    except InputError as error:
        raise ValueError(error.message) from None


@lru_cache(maxsize=4096)
def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """Split `contacts[1,2]` into the key and the indices from 0. Most names have none."""
    match = _ELEMENT.fullmatch(name)
    if not match:
        return name, ()
    return match[1], tuple(int(index) - 1 for index in match[2].split(","))


def with_element(values: Any, indices: tuple[int, ...], element: object) -> Any:
    """Return nested lists with one number replaced. Raises `ValueError` if it is not there."""
    if not indices and not isinstance(values, _LISTS):
        return element
    if not (indices and isinstance(values, _LISTS) and indices[0] < len(values)):
        raise ValueError("there is no such entry. Give the whole list too, and count from 1.")
    items = list(values)
    items[indices[0]] = with_element(items[indices[0]], indices[1:], element)
    return tuple(items)


def file_read_by(reader: Callable[[Attachment], object]) -> PlainValidator:
    """Mark a key, whose name must end in `_file`, as a file that `reader` accepts.

    Every problem of a fit is checked, so the reader should cache its work.
    """

    def find(value: object, info: ValidationInfo) -> Attachment:
        assert info.context
        attachment: Attachment = info.context(str(value))
        reader(attachment)
        return attachment

    return PlainValidator(find)


def describe_range(field: FieldInfo) -> str:
    """Put a key's allowed values in words."""
    rules = list(constraints_of(field))
    bounds = {}
    for rule in rules:
        if isinstance(rule, ListKey):
            return str(rule)
        for name in ("ge", "le"):
            if hasattr(rule, name):
                bounds[name] = getattr(rule, name)
    if len(bounds) == 2:
        return f"from {bounds['ge']} to {bounds['le']}"
    if bounds:
        return f"{bounds['ge']} or more" if "ge" in bounds else f"{bounds['le']} or less"
    if words := [word for word in get_args(field.annotation) if isinstance(word, str)]:
        return " or ".join(words)
    if any(isinstance(rule, PlainValidator) for rule in rules):
        return "a path"
    return "text" if field.annotation in (str, str | None) else "a number"


def constraints_of(field: FieldInfo) -> Iterator[object]:
    """Yield a key's pydantic constraints and validators, those of an optional key included."""
    yield from field.metadata
    for member in get_args(field.annotation):
        yield from getattr(member, "__metadata__", ())
