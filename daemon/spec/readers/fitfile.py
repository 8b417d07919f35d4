"""fit.toml: a fit described by named keys. This reads `[model]` and `[fit]`, and joins the rest."""

import math
import os
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any, cast, get_args

from ....calculator.observations.description import RELEASED_SCORES, Noise
from ....calculator.tables.toml import TomlTable, parse_toml
from ....protocol.errors import NOWHERE, InputError, quote, suggest
from ....protocol.formats.text import read_text
from ....protocol.spelling import AS_KEYS, Spelling
from ...cases.files.frame import copy_frame
from ..description import (
    MAX_PARAMETERS,
    Fixed,
    Searched,
    SearchSettings,
    Spec,
    SwarmRates,
    UserPath,
)
from ..flags import Flags
from ..problem_text import Value, write_value
from .data_tables import read_sources
from .ficha import read_ficha
from .fitkeys import DataKeys, FitKeys, TopLevelKeys, read_path
from .noise_models import read_defaults
from .ranges import read_range
from .scenarios import read_scenarios

KEPT_FOLDER = "kept"

_THESIS_KEYS = ("exploitation", "exploration", "randomness", "patience")
_MAX_LIST_DEPTH = 20
_NO_FLAGS = Flags()


def read_spec(
    source: str | os.PathLike[str] | Mapping[str, Any],
    flags: Flags,
    *,
    ranges: bool = True,
    spelling: Spelling = AS_KEYS,
) -> Spec:
    """Read a fit.toml or a ficha. A mapping is taken for a fit.toml in the current folder.

    `spelling` says how messages name the keys of a mapping's `[data]`, which may stand for flags.
    """
    if isinstance(source, Mapping):
        tables = _as_toml_values(source)
        file = TomlTable(tables, "")
        return _read(file, Path("fit.toml"), repr(tables), flags, ranges=ranges, spelling=spelling)
    path = Path(source)
    if path.suffix.lower() != ".toml":
        try:
            return read_ficha(path).with_flags(flags)
        except InputError:
            # Notepad likes to save fit.toml as fit.toml.txt.
            if ".toml" not in path.name.lower():
                raise
    return read_fitfile(path, flags, ranges=ranges)


def read_fitfile(path: Path, flags: Flags = _NO_FLAGS, *, ranges: bool = True) -> Spec:
    """Read and check a fit.toml. It must have something to fit, unless `ranges` is false."""
    text = read_text(path)
    return _read(parse_toml(text, str(path)), path, text, flags, ranges=ranges, spelling=AS_KEYS)


def _as_toml_values(value: Any, key_path: tuple[str, ...] = ()) -> Any:
    """Turn what a program may pass, such as paths and arrays, into what TOML has."""
    if key_path == ("data", "table") and value is not None:
        return copy_frame(value, NOWHERE)
    if isinstance(value, Mapping):
        return {
            str(key): _as_toml_values(item, (*key_path, str(key).lower()))
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_as_toml_values(item, key_path) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    # An enum's member, or an item of a TOML library, stands for its plain value.
    if isinstance(value, str):
        return str.__str__(value)
    for kind in (bool, int, float):
        if isinstance(value, kind):
            return kind(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _read(
    file: TomlTable, path: Path, text: str, flags: Flags, *, ranges: bool, spelling: Spelling
) -> Spec:
    folder = path.parent
    top = file.check(TopLevelKeys, "the file's top level")
    model = file.inner(top.model, "model")
    fit = file.inner(top.fit, "fit")
    _refuse_keys_of_data(fit)
    keys = fit.check(FitKeys, "[fit]")
    parameters = tuple(_read_parameters(model))
    if len(parameters) > MAX_PARAMETERS:
        raise InputError(f"there are over {MAX_PARAMETERS} keys. Remove some.", model.place())
    script = _read_script(keys, fit, folder)
    defaults = read_defaults(keys, None if script else cast(Noise, keys.score.lower()), fit)
    sources = read_sources(
        file, top.data, defaults, folder=folder, model_parameters=parameters, spelling=spelling
    )
    searched = [parameter for parameter in parameters if isinstance(parameter, Searched)]
    searched += [delay for source in sources for delay in source.delays]
    if not parameters or (ranges and not searched):
        raise InputError(
            "no key of [model] has a range, so there is nothing to fit. "
            "Write one as alpha = { min = 0.1, max = 5 }.",
            model.place(),
        )
    if not (sources or script):
        raise InputError(
            "there is nothing to fit to. Add a table [data], or a script as the score in [fit].",
            fit.place(),
        )

    def path_of(key: str) -> UserPath:
        given = getattr(keys, key)
        if given is not None:
            return read_path(given, folder, fit.place(key))
        if keys.mode == "folders":
            raise InputError(f"mode: add {key}, which is the server's folder.", fit.place("mode"))
        return UserPath(KEPT_FOLDER, (flags.out or folder) / KEPT_FOLDER, fit.place())

    return Spec(
        source=path,
        search=SearchSettings(
            **keys.model_dump(include=set(SearchSettings._fields)),
            rates=_read_swarm_rates(keys, searched),
            alpha=keys.keep_within,
            place=fit.place("method"),
            method_given="method" in keys.model_fields_set,
        ),
        parameters=parameters,
        problems=path_of("problems"),
        solutions=path_of("solutions"),
        executable=path_of("executable") if keys.executable else None,
        files=tuple(read_path(name, folder, fit.place("files")) for name in keys.files),
        seed_key=keys.seed_key.lower(),
        script=script,
        through_server=keys.mode == "folders",
        jobs=keys.jobs,
        problem_format=keys.format,
        seed=keys.seed,
        sources=sources,
        forecast=keys.forecast,
        scenarios=read_scenarios(file, top.scenario),
        text=text,
    ).with_flags(flags)


def _refuse_keys_of_data(fit: TomlTable) -> None:
    """Raise `InputError` if `[fit]` has a key that only `[data]` takes, such as `trials`."""
    misplaced = DataKeys.model_fields.keys() - FitKeys.model_fields.keys()
    for key in fit.values:
        if key.lower() in misplaced:
            raise InputError(
                f"{quote(key)} is not a key of [fit]. Move it to [data].", fit.place(key)
            )


def _read_script(keys: FitKeys, table: TomlTable, folder: Path) -> UserPath | None:
    """Return the script that `score` names, or None if it names a built-in score."""
    score = keys.score.lower()
    if score in RELEASED_SCORES:
        return None
    script = read_path(keys.score, folder, table.place("score"))
    # A script may be older than the built-in score of its name, so the user's file wins.
    if script.path.suffix or os.path.isfile(script.path):  # noqa: PTH113
        return script
    scores = get_args(Noise)
    if score in scores:
        return None
    hint = suggest(score, scores) or f" Make it {', '.join(scores)} or the path of a script."
    raise InputError(f"score: {quote(keys.score)} is no score and no file.{hint}", script.place)


def _read_swarm_rates(keys: FitKeys, searched: list[Searched]) -> SwarmRates | None:
    """Return the rates of the thesis's swarm, if a velocity or one of its keys asks for it."""
    without_velocity = [parameter for parameter in searched if math.isnan(parameter.min_velocity)]
    given = [key for key in _THESIS_KEYS if key in keys.model_fields_set]
    if len(without_velocity) == len(searched) and not given:
        return None
    if without_velocity:
        raise InputError(
            f"{without_velocity[0].name}: the thesis's swarm needs a velocity for each range. Add "
            f"velocity = [least, greatest], or remove {given[0] if given else 'the others'}.",
            without_velocity[0].place,
        )
    return SwarmRates(keys.exploitation, keys.exploration, keys.randomness)


def _read_parameters(model: TomlTable) -> Iterator[Fixed | Searched]:
    for name, value in model.values.items():
        place = model.place(name)
        if not name.strip() or not name.isprintable() or set(name) & set("=;"):
            raise InputError(f"{quote(name)} cannot be a key. Rename it.", place)
        if isinstance(value, Mapping):
            yield read_range(name, model.inner(value, name))
            continue
        ranges: list[Searched] = []
        typed = _read_value(value, name, (), model, ranges)
        if isinstance(typed, str):
            yield Fixed.from_text(name, write_value(typed), place)
        else:
            yield Fixed(name, typed, place)
        yield from ranges


def _read_value(
    value: Any, name: str, indices: tuple[int, ...], model: TomlTable, ranges: list[Searched]
) -> Value:
    """Check that a problem can hold a value. A range in a list is added to `ranges`."""
    if isinstance(value, Mapping):
        entry = f"{name}[{','.join(map(str, indices))}]"
        ranges.append(read_range(entry, model.inner(value, name)))
        # The list needs some number there, which each trial replaces.
        return 0 if ranges[-1].dated else ranges[-1].low
    if isinstance(value, list) and len(indices) < _MAX_LIST_DEPTH:
        return [
            _read_value(item, name, (*indices, number), model, ranges)
            for number, item in enumerate(value, 1)
        ]
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if isinstance(value, int | float):
        return value
    if isinstance(value, str) and value.isprintable() and '"' not in value:
        return value
    raise InputError(
        f"{name}: {quote(value)} cannot go in a problem. Make it a number, a list, "
        "or one line of text with no double quote.",
        model.place(name),
    )
