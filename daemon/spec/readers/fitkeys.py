"""The keys that each table of a fit.toml may have, and the kinds of value that tables share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from ....calculator.contract.parameters import MAX_ROWS
from ....calculator.filtering.task import MAX_PARTICLES as MAX_FILTER_PARTICLES
from ....calculator.observations.description import Noise
from ....calculator.tables.toml import TomlKeys, TomlTable
from ....protocol.errors import InputError, Place, quote
from ...cases.series import Layout, Weeks
from ..description import MAX_BIRDS, SEED_KEY, SearchSettings, UserPath
from ..flags import MAX_BUDGET, MAX_ITERATIONS, MAX_JOBS, MIN_BUDGET

MAX_PARTICLES = 100_000
MIN_DELAY_DAYS = 0.01
MAX_DELAY_DAYS = 1000
MIN_DISPERSION = 1e-3
MAX_DISPERSION = 1e6
MAX_ROUGHNESS = 10
MAX_DENOMINATOR = 10**12
DELAY_RULE = f"a number of days from {MIN_DELAY_DAYS} to {MAX_DELAY_DAYS:,}, or a range of them"

_Bound = Annotated[float, Field(ge=-1e150, le=1e150)]
_Positive = Annotated[float, Field(ge=1e-100, le=1e100)]
_LowerCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
_Date = Annotated[date, BeforeValidator(lambda value: read_time(value))]
_Probabilities = Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(max_length=1000)]
_Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_DelayDays = Annotated[float, Field(ge=MIN_DELAY_DAYS, le=MAX_DELAY_DAYS)]
_Choice = str | bool | int | float
_Dispersion = Annotated[float, Field(ge=MIN_DISPERSION, le=MAX_DISPERSION)]
_NOISE_RULE = "a number above 0, or a range"
_DISPERSION_RULE = f"a number from {MIN_DISPERSION} to {MAX_DISPERSION:,.0f}, or a range"
_SCORES = ", ".join(f'"{score}"' for score in get_args(Noise))
_SCALE_RULE = 'a number above 0, "fit", or a range such as { min = 0, max = 1 }'


def _key(description: str, default: Any = None, **rules: Any) -> Any:
    return Field(default, description=description, **rules)


def _between(low: float, high: float, default: float | None = None) -> Any:
    kind = "whole number" if isinstance(low, int) else "number"
    return _key(f"a {kind} from {low:g} to {high:,.0f}", default, ge=low, le=high)


class RangeKeys(TomlKeys):
    """A parameter to fit."""

    min: _Bound | _Date = _key("a number or a date", ...)
    max: _Bound | _Date = _key("a number or a date", ...)
    velocity: list[_Bound] | None = _key("[least, greatest]", min_length=2, max_length=2)
    whole: bool = _key("true or false", False)
    log: bool = _key("true or false", False)
    prior: dict[str, Any] | None = _key("a distribution such as { normal = [0.3, 0.1] }")
    drift: bool = _key("true or false", False)
    roughness: Annotated[_Positive, Field(le=MAX_ROUGHNESS)] | dict[str, Any] | None = _key(
        f"a number above 0 and at most {MAX_ROUGHNESS}, or a range"
    )


class SpreadRangeKeys(TomlKeys):
    """A range of a `noise`, a `dispersion` or a `roughness`."""

    min: float = _key("a number from 0 up", ..., ge=0)
    max: _Positive = _key("a number above 0", ...)
    log: bool = _key("true or false", False)
    prior: dict[str, Any] | None = _key("a law such as { exponential = 0.1 }")


class _ScaleRangeKeys(TomlKeys):
    min: float = Field(ge=0)
    max: _Positive
    log: bool = False
    prior: dict[str, Any] | None = None


def _require_ordered(bounds: _ScaleRangeKeys) -> _ScaleRangeKeys:
    if bounds.min > bounds.max:
        raise ValueError
    return bounds


Scale = (
    _Positive
    | Annotated[Literal["fit"], _LowerCase]
    | Annotated[_ScaleRangeKeys, AfterValidator(_require_ordered)]
)


class TopLevelKeys(TomlKeys):
    """The file's tables."""

    model: Any = _key("a table [model] with the model's keys", ...)
    data: Any = _key("a table [data]", [])
    fit: Any = _key("a table [fit]", {})
    scenario: Any = _key("tables [[scenario]]", [])


class GammaDelayKeys(TomlKeys):
    """A reporting delay with a gamma distribution."""

    mean: _DelayDays | dict[str, Any] = _key(DELAY_RULE, ...)
    sd: _DelayDays | dict[str, Any] = _key(DELAY_RULE, ...)


class DataKeys(TomlKeys):
    """`[data]`."""

    file: str | None = _key("the path of a CSV, TSV or xlsx file", min_length=1, max_length=1000)
    table: Any = _key("a mapping of columns, or a pandas or polars frame")
    layout: Annotated[Layout, _LowerCase] = _key(
        '"long", "wide", "line-list" or "triangle"', "long"
    )
    time: str | Annotated[list[str], Field(min_length=1, max_length=2)] | None = _key(
        'the name of the column of times, or ["year", "week"]'
    )
    value: str | Annotated[list[str], Field(min_length=1)] | None = _key(
        "the name of the column of counts, or a list of them"
    )
    observe: str | int | list[str | int] | None = _key(
        'a column of the model or "incidence", or a list with one for each value'
    )
    cumulative: bool = _key("true or false", False)
    where: dict[str, _Choice | Annotated[list[_Choice], Field(min_length=1)]] = _key(
        'a table such as { region = "North" } or { region = ["North", "East"] }', {}
    )
    weeks: Annotated[Weeks, _LowerCase] | None = _key('"iso" or "mmwr"')
    missing: Annotated[list[str | int | float], _Listed] = _key('a list such as ["*", -99]', [])
    as_of: str | None = _key("the name of the column that says when each row became known")
    increments: bool | None = _key("true or false")
    end: Any = _key("a date such as 2020-03-01, or a number")
    day_first: bool | None = _key("true or false")
    decimal: Literal[".", ","] | None = _key('"." or ","')
    sheet: str | None = _key("the name of a sheet")
    encoding: str | None = _key('the name of a code page, such as "cp1251"', max_length=100)
    repeats: Literal["sum"] | None = _key('"sum"')
    start: Any = _key("a date such as 2020-03-01, or a number")
    period: float | None = _between(1e-6, MAX_ROWS)
    dated: Literal["start", "end"] | None = _key('"start" or "end"')
    time_unit: float | None = _between(1e-6, MAX_ROWS)
    weight: _Positive = _key("a number above 0", 1.0)
    scale: Scale | None = _key(_SCALE_RULE)
    score: Annotated[Noise, _LowerCase] | None = _key(f"one of {_SCORES}")
    noise: _Positive | dict[str, Any] | None = _key(_NOISE_RULE)
    dispersion: _Dispersion | dict[str, Any] | None = _key(_DISPERSION_RULE)
    trials: str | Annotated[int, Field(ge=1, le=MAX_DENOMINATOR)] | None = _key(
        "the name of the column of how many were tested, or a whole number above 0"
    )
    delay: dict[str, Any] | _Probabilities | None = _key(
        "{ mean = 8, sd = 4 } in days, or a list of the chances of 0, 1, 2… days"
    )
    weekday: bool = _key("true or false", False)


class FitKeys(TomlKeys):
    """`[fit]`."""

    score: str = _key(f"{_SCORES} or the path of a script", "rmse", max_length=1000)
    scale: Scale = _key(_SCALE_RULE, 1.0)
    method: Annotated[str, _LowerCase] = _key("the name of a method", SearchSettings().method)
    seed: int | None = _between(0, 2**63 - 1)
    noise: _Positive | dict[str, Any] | None = _key(_NOISE_RULE)
    dispersion: _Dispersion | dict[str, Any] | None = _key(_DISPERSION_RULE)
    target: float | None = _key("a number")
    forecast: int | None = _between(0, MAX_ROWS)
    budget: int | None = _between(MIN_BUDGET, MAX_BUDGET)
    particles: int | None = _between(20, MAX_PARTICLES)
    filter_particles: int | None = _between(1, MAX_FILTER_PARTICLES)
    birds: int | None = _between(1, MAX_BIRDS)
    iterations: int | None = _between(1, MAX_ITERATIONS)
    exploitation: float = _between(0.0, 1000, 0.03)
    exploration: float = _between(0.0, 1000, 0.09)
    randomness: float = _between(0.0, 1000, 0.005)
    patience: int = _between(0, 2**62, 0)
    keep_within: float = _between(0.0, 1000, 0.0)
    problems: str | None = _key("the path of a folder", min_length=1, max_length=1000)
    solutions: str | None = _key("the path of a folder", min_length=1, max_length=1000)
    executable: str = _key("the path of a program", "", max_length=1000)
    files: list[Annotated[str, Field(min_length=1, max_length=1000)]] = _key(
        'a list of paths, such as ["ages.dat"]', []
    )
    seed_key: str = _key("the name of a key of [model]", SEED_KEY, min_length=1)
    mode: Literal["local", "folders"] = _key('"local" or "folders"', "local")
    jobs: int = _between(0, MAX_JOBS, 0)
    format: Literal[1, 2] = _key("1 or 2", 2)


def read_time(value: object) -> date | float | None:
    """Read a date or a number, as the keys `start`, `end` and `from` take. Raises `ValueError`."""
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    if isinstance(value, str):
        return date.fromisoformat(value)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise ValueError
    return float(value)


def read_path(text: str, folder: Path, place: Place) -> UserPath:
    """Read a path from `folder`. In double quotes, TOML has read its backslashes as escapes."""
    if not text.isprintable():
        raise InputError(
            f"{quote(text)} is not a path. Write it with forward slashes, or in single quotes.",
            place,
        )
    return UserPath.from_text(text, folder, place)


def tables_under(file: TomlTable, key: str, given: object) -> list[TomlTable]:
    """Return the one table `[key]`, or each of the tables `[[key]]`."""
    if isinstance(given, list):
        return [file.inner(values, key, index) for index, values in enumerate(given)]
    return [file.inner(given, key)]
