"""The models and the examples, as the page builds its forms from them."""

from contextlib import suppress
from functools import cache
from typing import Any, get_args

from pydantic.fields import FieldInfo

from ...calculator.contract.keys import Listed, describe_range, is_whole, note_of, rules_of
from ...calculator.contract.model import Model
from ...calculator.registry import all_models, find_model
from ...protocol.commands.examples import example_files
from ...protocol.errors import InputError
from ...protocol.formats.attachments import FILE_ENDING
from ...protocol.formats.problem import Setting, parse_problem
from ...protocol.formats.text import read_text
from .. import limits
from ..jobs import Json
from .problems import as_text, form_keys, load, tidy

_STARTS = {
    "compartments": "compartments/sir",
    "network": "network/town",
    "city": "leganes/scenario-1",
    "automaton": "automaton/dense",
}
_SPARE_RATES = {"sigma": "0.25", "waning": "0.02"}


@cache
def catalogue() -> Json:
    """Return all that the page needs to start."""
    examples, models = _examples(), []
    for name in dict.fromkeys([*_STARTS, *all_models()]):
        with suppress(InputError):
            start = examples.get(_STARTS.get(name, ""), {}).get("keys", {"model": name, "t": "100"})
            model = find_model(Setting("model", name))
            # The lab opens no files by name.
            if "model_file" not in model.schema.model_fields:
                models.append(_describe(model, start))
    return {"models": models, "examples": examples, "upload_limit": limits.MAX_UPLOAD_BYTES}


def _examples() -> dict[str, Json]:
    examples = {}
    for folder, files in example_files().items():
        for file in (each for each in files if each.suffix == ".pro" and each.stem != "ficha"):
            text = read_text(file)
            settings = parse_problem(text)
            if any(each.key.lower().endswith(FILE_ENDING) for each in settings):
                continue  # The lab opens no files by name.
            keys = form_keys(settings, settings[-1].place)
            if keys["model"] == "compartments":
                keys |= {key: value for key, value in _SPARE_RATES.items() if key not in keys}
            about = text.partition("\n")[0].removeprefix("// ")
            examples[f"{folder}/{file.stem}"] = {"about": about, "keys": keys}
    return examples


def _describe(model: Model[Any], start: dict[str, str]) -> Json:
    columns = [model.main_column]
    with suppress(InputError):
        widest = {"structure": "seir"} if model.name == "compartments" else {}
        columns = list(model.columns(load(tidy(start | widest))[1]))
    seeds = () if model.stochastic else ("generador", "realizaciones")
    return {
        "name": model.name,
        "summary": model.summary,
        "random": model.stochastic,
        "columns": columns,
        "main": model.main_column,
        "start": start,
        "fields": [
            _field(name, field)
            for name, field in model.schema.model_fields.items()
            if not name.endswith(FILE_ENDING) and name not in seeds
        ],
    }


def _field(name: str, field: FieldInfo) -> Json:
    rules = list(rules_of(field))
    listed = next((rule for rule in rules if isinstance(rule, Listed)), None)
    choices = [word for word in get_args(field.annotation) if isinstance(word, str)]
    ends = {end: getattr(rule, end) for rule in rules for end in ("ge", "le") if hasattr(rule, end)}
    default = choices[0] if choices and field.default is None else field.default
    return {
        "name": name,
        "help": field.description or "",
        "unit": note_of(field, "unit"),
        "range": describe_range(field),
        "required": field.is_required(),
        "default": "" if field.is_required() else as_text(default),
        "choices": [word for word in choices if word != "file"],
        "numeric": listed.single if listed else not choices and field.annotation is not str,
        "whole": is_whole(field),
        "min": ends.get("ge", 0),
        "max": ends.get("le"),
    }
