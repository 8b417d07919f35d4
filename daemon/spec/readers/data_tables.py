"""The `[data]` tables of a fit.toml: where each series is, and how it comes from the model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from ....calculator.tables.toml import TomlTable
from ....protocol.errors import InputError, Place, quote
from ....protocol.spelling import FlagSpelling, Spelling
from ...cases.files.frame import CaseFrame
from ...cases.series import Request
from ...cases.wording import triangle_advice
from ..description import (
    UNBOUNDED_SCALE,
    UNIFORM,
    DataSource,
    Delay,
    Fixed,
    Prior,
    Searched,
    UserPath,
    unclaimed_name,
)
from .fitkeys import (
    DELAY_RULE,
    MAX_DELAY_DAYS,
    MIN_DELAY_DAYS,
    DataKeys,
    GammaDelayKeys,
    Scale,
    read_path,
    read_time,
    tables_under,
)
from .noise_models import SeriesDefaults, read_noise_model
from .ranges import read_prior, read_range

MAX_SERIES = 100

_REQUEST_KEYS = {
    *("cumulative", "where", "day_first", "decimal", "sheet", "repeats"),
    *("layout", "weeks", "missing", "as_of", "encoding"),
    *("increments", "period", "dated", "time_unit"),
}
"""The keys that go to the reader of case files as they are."""


def read_sources(
    file: TomlTable,
    given: object,
    defaults: SeriesDefaults,
    *,
    folder: Path,
    model_parameters: Sequence[Fixed | Searched],
    spelling: Spelling,
) -> tuple[DataSource, ...]:
    """Read what a file has under `data`, as a source for each series. Raises `InputError`."""
    tables = tables_under(file, "data", given)
    sources: list[DataSource] = []
    for number, table in enumerate(tables, 1):
        suffix = f"[{number}]" if len(tables) > 1 else ""
        sources += _read_table(table, suffix, defaults, folder, spelling)
    if len(sources) > MAX_SERIES:
        raise InputError(f"there are over {MAX_SERIES} series. Remove some.", tables[-1].place())
    return tuple(_with_unclaimed_names(source, model_parameters) for source in sources)


def _read_table(
    table: TomlTable, suffix: str, defaults: SeriesDefaults, folder: Path, spelling: Spelling
) -> Iterator[DataSource]:
    """Yield a source for each column of values. The names of a delay's ranges end in `suffix`."""
    keys = table.check(DataKeys, "[data]", spelling)
    file = _read_file_key(keys, table, folder)
    time_columns, value_columns = _read_columns(keys, table, spelling)
    observed = [None] * len(value_columns) if keys.observe is None else _as_list(keys.observe)
    if len(observed) != len(value_columns):
        raise InputError(
            f"observe: it names {len(observed)} and value names {len(value_columns)}. "
            "Give one for each.",
            table.place("observe"),
        )
    start = _read_time_key("start", keys, table, spelling)
    end = _read_time_key("end", keys, table, spelling)
    noise_model = read_noise_model(keys, table, defaults)
    scale = defaults.scale if keys.scale is None else keys.scale
    scale_bounds = _scale_bounds(scale)
    scale_place = defaults.scale_place if keys.scale is None else table.place("scale")
    scale_prior = _scale_prior(scale, scale_place)
    if noise_model.score == "rounded-normal":
        if scale == "fit":
            scale_bounds, scale_prior = (0.0, 1.0), UNIFORM
        elif scale_bounds[1] > 1:
            raise InputError(
                f'scale: under score = "rounded-normal" it is the share reported, and '
                f"{scale_bounds[1]:g} is above 1. Lower it.",
                scale_place,
            )
    for value_column, observe in zip(value_columns, observed, strict=True):
        request_keys = keys.model_dump(include=_REQUEST_KEYS)
        yield DataSource(
            file=file,
            request=Request(time_columns, value_column, spelling=spelling, **request_keys),
            observe=observe,
            start=start,
            period=keys.period,
            dated_at_end=None if keys.dated is None else keys.dated == "end",
            end=end,
            frame=keys.table,
            time_unit=keys.time_unit,
            weight=keys.weight,
            scale=scale_bounds,
            place=table.place("observe"),
            noise_model=noise_model,
            delay=_read_delay(keys.delay, table, suffix, spelling),
            weekday=keys.weekday,
            scale_prior=scale_prior,
        )


def _read_file_key(keys: DataKeys, table: TomlTable, folder: Path) -> UserPath:
    """Locate the file, or name the program's table that stands in its place."""
    if keys.table is None:
        if keys.file is None:
            raise InputError(_needs_key("file"), table.place())
        return read_path(keys.file, folder, table.place("file"))
    if keys.file is not None or not isinstance(keys.table, CaseFrame):
        raise InputError(
            "table: this is for a program to pass in place of file. Keep only one of the two, "
            "and in a fit.toml, file.",
            table.place("table"),
        )
    numbers = [str(index + 1) for index in table.path if isinstance(index, int)]
    name = " ".join(["table", *numbers])
    return UserPath(name, Path(name), table.place("table"))


def _read_columns(
    keys: DataKeys, table: TomlTable, spelling: Spelling
) -> tuple[tuple[str, ...], list[str]]:
    """Return `time` and `value`, each of which is only a name if the layout has no such column."""
    if keys.time is None and keys.layout != "wide":
        raise InputError(
            f"{_needs_column('time', 'times', spelling)} If the times run along the header, set "
            f"{spelling.setting('layout', 'wide')}.",
            table.place(),
        )
    if keys.value is None and keys.layout == "long":
        raise InputError(
            f"{_needs_column('value', 'counts', spelling)} If each row is one case, set "
            f"{spelling.setting('layout', 'line-list')}. {triangle_advice(spelling)}",
            table.place(),
        )
    values = _as_list("cases" if keys.value is None else keys.value)
    if len(values) > 1 and keys.layout != "long":
        raise InputError(
            f'value: under layout = "{keys.layout}" it only names the series. For several, repeat '
            "the table as [[data]], each with its own where.",
            table.place("value"),
        )
    return tuple(_as_list("date" if keys.time is None else keys.time)), values


def _needs_key(key: str) -> str:
    return f"[data] needs the key {key}. Add it, as {DataKeys.model_fields[key].description}."


def _needs_column(key: str, contents: str, spelling: Spelling) -> str:
    """A key's own description will not do for a flag, as it offers a list in TOML."""
    if not isinstance(spelling, FlagSpelling):
        return _needs_key(key)
    wanted = f"the name of the column of {contents}"
    if key == "time":
        wanted += f", or {spelling.setting(key, ['year', 'week'])}"
    return f"this needs {spelling.name(key)}. Add it, as {wanted}."


def _read_time_key(
    key: str, keys: DataKeys, table: TomlTable, spelling: Spelling
) -> date | float | None:
    value = getattr(keys, key)
    try:
        return read_time(value)
    except ValueError:
        raise InputError(
            f"{spelling.name(key)}: {quote(value)} is not allowed. Make it a date such as "
            "2020-03-01, or a number if the times are numbers.",
            table.place(key),
        ) from None


def _read_delay(value: object, table: TomlTable, suffix: str, spelling: Spelling) -> Delay | None:
    """Read the reporting delay: a list of probabilities, or a gamma distribution's mean and sd."""
    if value is None:
        return None
    if isinstance(value, list):
        total = math.fsum(value)
        if not 0.98 <= total <= 1.02:
            raise InputError(
                f"delay: the chances add up to {total:g}. Make them add up to 1, and give the "
                "share that is reported as scale.",
                table.place("delay"),
            )
        return Delay(chances=tuple(chance / total for chance in value))
    delay_table = table.inner(value, "delay")

    def read_days(key: str, given: float | dict[str, Any]) -> float | Searched:
        if not isinstance(given, dict):
            return float(given)
        searched = read_range(f"delay.{key}{suffix}", delay_table.inner(given, key))
        if not MIN_DELAY_DAYS <= searched.low <= searched.high <= MAX_DELAY_DAYS:
            raise InputError(f"{searched.name}: make it {DELAY_RULE}.", searched.place)
        return searched

    if spelling.as_flags:
        _check_delay_flag(delay_table.values, spelling)
    keys = delay_table.check(GammaDelayKeys, "delay")
    return Delay(mean=read_days("mean", keys.mean), sd=read_days("sd", keys.sd))


def _check_delay_flag(days: Mapping[str, float], spelling: Spelling) -> None:
    """The flag gives the mean and the sd together, and takes no range."""
    for part, value in days.items():
        if not MIN_DELAY_DAYS <= value <= MAX_DELAY_DAYS:
            raise InputError(
                f"{spelling.name('delay')}: {value:g} is not allowed for the {part}. "
                f"Make it from {MIN_DELAY_DAYS:g} to {MAX_DELAY_DAYS:,} days."
            )


def _with_unclaimed_names(
    source: DataSource, model_parameters: Sequence[Fixed | Searched]
) -> DataSource:
    """Rename a delay's ranges if need be. An outside calculator may have a key `delay.mean`."""

    def renamed(days: float | Searched) -> float | Searched:
        if not isinstance(days, Searched):
            return days
        return days._replace(name=unclaimed_name(days.name, model_parameters))

    if source.delay is None:
        return source
    delay = source.delay._replace(mean=renamed(source.delay.mean), sd=renamed(source.delay.sd))
    return source._replace(delay=delay)


def _scale_bounds(scale: Scale) -> tuple[float, float]:
    if isinstance(scale, str):
        return 0.0, UNBOUNDED_SCALE
    if isinstance(scale, int | float):
        return scale, scale
    return scale.min, scale.max


def _scale_prior(scale: Scale, place: Place) -> Prior | None:
    if isinstance(scale, str | int | float):
        return None
    if scale.prior is not None:
        return read_prior("scale", scale.prior, scale.max, place)
    # No distribution is uniform over the logarithm of a range that starts at 0.
    return None if scale.log and scale.min else UNIFORM


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
