"""The keys that all models share, and the checking of a problem against a model's keys."""

import numbers
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from ..protocol.errors import InputError, Place, printable, quote, suggest
from ..protocol.files import check_name
from ..protocol.numbers import read_real, read_whole
from ..protocol.problem import Setting

MAX_SEED = 2**31 - 1
MAX_ROWS = 100_000

_PLAIN = (str, numbers.Number)


def _text(value: object) -> str:
    return str(value) if isinstance(value, _PLAIN) else repr(value)


def _whole(value: object) -> int:
    # A float's own text can look like a thousands mark, which only typed text can be.
    return read_whole(
        f"{value:.6f}" if isinstance(value, float) and value % 1 == 0 else _text(value)
    )


Real = Annotated[float, BeforeValidator(lambda value: read_real(_text(value)))]
Whole = Annotated[int, BeforeValidator(_whole)]
Name = Annotated[str, BeforeValidator(_text), AfterValidator(check_name)]
AnyCase = BeforeValidator(lambda value: _text(value).lower())


def key(description: str, unit: str = "", **rules: Any) -> Any:
    """Declare a model's key, with its meaning, its unit and pydantic's rules."""
    return Field(description=description, json_schema_extra={"unit": unit}, **rules)


class Conflict(ValueError):
    """Keys whose values cannot hold together. It is reported at the line of `key`."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Parameters(BaseModel):
    """A checked problem. Each model extends it with its own keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    nombre: Name = key("name of the solution, without .sol", default="problema")
    # The original recorded unsigned 32-bit seeds, though ours stop at MAX_SEED.
    generador: Whole = key("seed, or 0 for a fresh one", default=0, ge=0, le=2**32 - 1)
    realizaciones: Whole = key("runs to average", default=1, ge=1, le=1_000_000)
    t: Whole = key("most rows to simulate", "days", ge=1, le=MAX_ROWS)


_P = TypeVar("_P", bound=Parameters)


def index_settings(settings: Iterable[Setting]) -> dict[str, Setting]:
    """Index settings by their keys in lower case, refusing a repeated one."""
    indexed: dict[str, Setting] = {}
    for setting in settings:
        if first := indexed.get(setting.key.lower()):
            where = f" on line {first.place.line}" if first.place.line else ""
            raise InputError(
                f"{printable(setting.key)}: this key is already set{where}. Keep one of the two.",
                setting.place,
            )
        indexed[setting.key.lower()] = setting
    return indexed


def check_parameters(schema: type[_P], settings: Iterable[Setting], end: Place) -> _P:
    """Check settings against a model's keys. A missing key is reported at `end`."""
    spellings = _spellings(schema)
    given: dict[str, Setting] = {}
    for setting in settings:
        if setting.key.lower() not in spellings:
            hint = suggest(setting.key, [*schema.model_fields, "model"])
            raise InputError(
                f"{quote(setting.key)} is not a key of this model."
                f"{hint or ' Remove it, or see sisifo-calc --list.'}",
                setting.place,
            )
        given[spellings[setting.key.lower()]] = setting
    try:
        return schema.model_validate({name: setting.value for name, setting in given.items()})
    except ValidationError as error:
        raise _explain(error.errors()[0], schema, given, end) from None


@cache
def _spellings(schema: type[Parameters]) -> dict[str, str]:
    return {name.lower(): name for name in schema.model_fields}


def describe_range(field: FieldInfo) -> str:
    """Put a key's allowed values in words."""
    bounds = {
        name: getattr(rule, name)
        for rule in field.metadata
        for name in ("ge", "le")
        if hasattr(rule, name)
    }
    if "le" in bounds:
        return f"from {bounds['ge']} to {bounds['le']}"
    if "ge" in bounds:
        return f"{bounds['ge']} or more"
    return " or ".join(getattr(field.annotation, "__args__", ())) or "text"


def _explain(
    fault: Mapping[str, Any], schema: type[Parameters], given: Mapping[str, Setting], end: Place
) -> InputError:
    cause = fault.get("ctx", {}).get("error")
    name = cause.key if isinstance(cause, Conflict) else fault["loc"][0]
    field = schema.model_fields[name]
    if cause is not None:
        message = str(cause)
    elif fault["type"] == "missing":
        message = f"this key is missing. Add it: the {field.description}, {describe_range(field)}."
    else:
        message = (
            f"{quote(given[name].value)} is not allowed for the {field.description}. "
            f"Make it {describe_range(field)}."
        )
    return InputError(f"{name}: {message}", given[name].place if name in given else end)
