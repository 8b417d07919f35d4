"""The Fit page's choices, and the fit.toml that they make."""

import json
from typing import Annotated, Any, Literal

from pydantic import Field

from ...calculator.contract.parameters import seed_or_fresh
from ...protocol.errors import InputError
from ...protocol.formats.numbers import read_real, refuse_grouped
from .problems import (
    MODEL_FILE,
    Key,
    ProblemRequest,
    Text,
    clean_keys,
    model_file_keys,
    read_numbers,
)
from .uploads import CaseFileSettings

_PriorFamily = Literal["normal", "lognormal", "gamma", "beta", "exponential"]

_LOG_SCALE_RATIO = 1000
"""A range whose ends are this many times apart is searched by its logarithm."""


class FitRequest(ProblemRequest):
    """The Fit page's choices. For safety, no field can name a path, a script or a program."""

    reading: CaseFileSettings
    observe: Annotated[list[Text], Field(max_length=8)]
    ranges: Annotated[dict[Key, tuple[Text, Text]], Field(max_length=20)]
    priors: Annotated[dict[Key, tuple[_PriorFamily, Text, Text]], Field(max_length=20)] = Field(
        default={}
    )
    drifts: Annotated[list[Key], Field(max_length=20)] = Field(default=[])
    method: Text
    score: Literal["rmse", "poisson", "negbin", "lognormal", "rounded-normal", "binomial"] = "rmse"
    trials: Text = ""
    """Under the binomial score, the column of how many were tested, or else their one number."""
    people: Text = ""
    """Under that score, what divides the model's column to give a share. Blank if it is one."""
    fit_scale: bool = False
    seed: Text = ""


def write_fit(request: FitRequest, file: str) -> str:
    """Write the fit.toml for a case file of this name."""
    beside = "the case file" if request.source is None else f"the case file and {MODEL_FILE}"
    lines = [f"# Put this beside {beside}, and run: pso-daemon fit.toml"]
    for name, table in _tables(request, file).items():
        lines += ["", f"[{name}]", *map(_toml_entry, table.items())]
    return "\n".join(lines) + "\n"


def _tables(request: FitRequest, file: str) -> dict[str, dict[str, Any]]:
    # A key with a range gets a placeholder, so that it is not dropped as blank.
    keys = clean_keys(request.keys | dict.fromkeys(request.ranges, "range")) | model_file_keys(
        request.source
    )
    model: dict[str, Any] = {}
    for key, text in keys.items():
        model[key] = _range_table(key, request) if key in request.ranges else _number_or_text(text)
    if not any(isinstance(value, dict) for value in model.values()):
        raise InputError("Nothing is chosen to fit. Tick a parameter, and give it a range.")
    data = {"file": file, **request.reading.data_keys()}
    if not all(request.observe):
        raise InputError("Choose what each series counts in this model.")
    data["observe"] = request.observe[0] if len(request.observe) == 1 else request.observe
    seed = _number_or_text(request.seed) if request.seed else seed_or_fresh()
    fit = {"method": request.method, "score": request.score, "seed": seed}
    if request.score == "binomial":
        data |= _binomial_keys(request)
    elif request.fit_scale:
        fit["scale"] = "fit"
    return {"model": model, "data": data, "fit": fit}


def _binomial_keys(request: FitRequest) -> dict[str, object]:
    if not request.trials:
        raise InputError("Tested: the box is blank. Give a column's name, or one number.")
    keys = {"trials": _number_or_text(request.trials)}
    if request.people:
        (people,) = read_numbers("Out of", [request.people])
        if people < 1:
            raise InputError(f"Out of: {people:g} is no number of people. Make it 1 or more.")
        keys["scale"] = 1 / people
    return keys


def _number_or_text(text: str) -> object:
    """What is no plain number stays text, for the model to read or to refuse."""
    try:
        refuse_grouped(text)
        number = read_real(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _range_table(key: str, request: FitRequest) -> dict[str, Any]:
    low, high = read_numbers(key, request.ranges[key])
    table: dict[str, Any] = {"min": low, "max": high}
    if key in request.priors:
        family, *texts = request.priors[key]
        if family == "exponential":
            table["prior"] = {family: read_numbers(key, texts[:1])[0]}
        else:
            table["prior"] = {family: read_numbers(key, texts)}
    elif 0 < _LOG_SCALE_RATIO * low <= high:
        table["log"] = True
    if key in request.drifts:
        table["drift"] = True
    return table


def _toml_entry(item: tuple[str, Any]) -> str:
    """Write `key = value`. JSON's numbers, lists and strings are also valid TOML."""
    key, value = item
    name = key if key.isascii() and key.isidentifier() else json.dumps(key, ensure_ascii=False)
    if isinstance(value, dict):
        return f"{name} = {{ {', '.join(map(_toml_entry, value.items()))} }}"
    return f"{name} = {json.dumps(value, ensure_ascii=False)}"
