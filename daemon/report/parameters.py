"""The table of parameters, and the labels of what a fit estimates.

Three kinds of quantity can share a name. A model may have a key called `scale` or `R0`, the fit
estimates a scale of the data, and R0 is derived from the model's keys. So each is labelled by where
it comes from, and never by its name alone.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, cast

from ...calculator.contract.keys import UNEXPLAINED, read_list, split_element
from ..findings.findings import Findings
from ..findings.names import derived_name, model_has_key
from ..findings.result import Interval
from ..spec.description import DATA_PREFIX, Fixed, unclaimed_name
from .formatting import expand_exponents, with_interval

_LARGE_INTEGER = re.compile(r"(?<!\S)[1-9][0-9]{4,14}(?!\S)")
_SPREAD_MEANINGS = {
    "rmse": "standard deviation of the observations",
    "lognormal": "standard deviation of the observations' logarithms",
    "negbin": "size of the negative binomial: the larger, the less scatter",
    "binomial": "precision of the beta-binomial: the larger, the less scatter",
    "rounded-normal": "size of the rounded normal: the larger, the less scatter",
}
"""By score."""


class ParameterRow(NamedTuple):
    """A row of the table. The lab's page reads these fields by their names."""

    name: str
    value: str
    uncertainty: str
    searched: str
    """The range, or else "fitted", "derived", "at the best run" or "fixed"."""
    meaning: str
    unit: str = ""


def table_rows(findings: Findings) -> Iterator[ParameterRow]:
    """Yield the fitted parameters, what is derived from them, and the fixed ones."""
    labels = ParameterLabels(findings)
    rows = (
        *_fitted_rows(findings, labels),
        *_weekday_rows(findings),
        *_derived_rows(findings, labels),
        *_fixed_rows(findings, labels),
    )
    for row in rows:
        yield row._replace(
            value=_group_digits(row.value),
            uncertainty=_group_digits(row.uncertainty),
            searched=_group_digits(row.searched),
        )


def _group_digits(text: str) -> str:
    """Write numbers in full, with commas in the large ones unless the text is a list."""
    text = expand_exponents(text)
    if "," in text:
        return text
    return _LARGE_INTEGER.sub(lambda match: f"{int(match[0]):,}", text)


def _fitted_rows(findings: Findings, labels: "ParameterLabels") -> Iterator[ParameterRow]:
    result = findings.result
    ranges = {
        parameter.name: labels.between(parameter.name, parameter.low, parameter.high, 6)
        for parameter in findings.objective.space.searched
    }
    for name, best_value in result.best.parameters.items():
        value = labels.value(name, best_value, 6)
        uncertainty = ""
        if result.posterior:
            interval = result.posterior[name]
            value = labels.value(name, interval.median, 4)
            uncertainty = labels.between(name, interval.low, interval.high, 4)
        elif result.standard_errors:
            error = result.standard_errors[name]
            uncertainty = "not determined" if error is None else f"± {float(f'{error:.2g}'):g}"
        searched = ranges.get(name, "fitted")
        unit = labels.key_unit(name) if labels.is_model_parameter(name) else ""
        yield ParameterRow(name, value, uncertainty, searched, labels.meaning(name), unit)


def _weekday_rows(findings: Findings) -> Iterator[ParameterRow]:
    name = unclaimed_name("weekday", findings.objective.spec.parameters)
    for series, factors in (findings.result.weekday or {}).items():
        yield ParameterRow(name, describe_factors(factors), "", "fitted", f"factors on {series}")


def _derived_rows(findings: Findings, labels: "ParameterLabels") -> Iterator[ParameterRow]:
    result = findings.result
    for quantity in findings.derived_quantities:
        interval = (result.derived or {}).get(quantity.name)
        uncertainty = f"{interval.low:.4g} to {interval.high:.4g}" if interval else ""
        value, source = quantity.shown, "derived"
        if result.posterior and interval:
            value = quantity._replace(value=interval.median).shown
        elif result.posterior:
            source = "at the best run"
        name = labels.derived_name(quantity.name)
        yield ParameterRow(name, value, uncertainty, source, quantity.meaning)


def _fixed_rows(findings: Findings, labels: "ParameterLabels") -> Iterator[ParameterRow]:
    model = findings.objective.space.model
    # These only choose a worker, and change no result.
    keys_for_queue = model.keys_for_queue if model else {}
    for parameter in findings.objective.spec.parameters:
        if isinstance(parameter, Fixed) and parameter.name not in keys_for_queue:
            name = parameter.name
            value = labels.fixed_value(parameter)
            meaning = labels.key_meaning(name)
            yield ParameterRow(name, value, "", "fixed", meaning, labels.key_unit(name))


def describe_factors(factors: dict[str, float]) -> str:
    """Put a series' weekday factors on one line."""
    return ", ".join(f"{day[:3]} {factor:.2f}" for day, factor in factors.items())


class ParameterLabels:
    """Names, meanings, units and values, as a report writes them.

    A method whose name starts with `key_` takes a key of the model, whether it is fitted or not.
    Those that take a fitted quantity tell the model's parameters from the nuisance parameters,
    which are the fit's own: scales, spreads, delays, weekday factors and roughnesses.
    """

    def __init__(self, findings: Findings) -> None:
        self._objective = findings.objective
        self._fitted_names = findings.result.best.parameters.keys()
        space = findings.objective.space
        fields = space.model.schema.model_fields if space.model else {}
        self._descriptions = {
            name.lower(): field.description
            for name, field in fields.items()
            if field.description and field.description != UNEXPLAINED
        }
        self._units = {
            name.lower(): str(field.json_schema_extra.get("unit", ""))
            for name, field in fields.items()
            if isinstance(field.json_schema_extra, dict)
        }
        self._day_keys = space.model.days if space.model else {}
        self._fixed_texts = {name.lower(): text for name, text in space.fixed.items()}
        self._model_parameters = {
            parameter.name: parameter for parameter in space.searched[: space.searched_key_count]
        }
        self._fitted_elements = {
            split_element(name.lower()): name for name in self._model_parameters
        }
        """The same parameters' names, by key and indices."""

    def is_model_parameter(self, name: str) -> bool:
        """Tell whether a fitted quantity is a key of the model, and not a nuisance parameter."""
        return name in self._model_parameters

    def is_weekday_factor(self, name: str) -> bool:
        """Tell whether a fitted quantity is the factor on one weekday's reports."""
        return not self.is_model_parameter(name) and _nuisance_key(name).startswith("weekday.")

    def meaning(self, name: str) -> str:
        """Say what a fitted quantity stands for, or nothing if that is unknown."""
        if not self.is_model_parameter(name):
            return self._nuisance_meaning(name)
        if self._model_parameters[name].drift:
            description = self._descriptions.get(split_element(name.lower())[0], name)
            return f"{description.removesuffix(' at the start')}, at the start"
        return self.key_meaning(name)

    def meaning_if_ambiguous(self, name: str) -> str:
        """Give the meaning of a nuisance parameter that could be taken for a key of the model."""
        if self.is_model_parameter(name) or not model_has_key(self._objective, _nuisance_key(name)):
            return ""
        return _gist(self._nuisance_meaning(name))

    def label(self, name: str) -> str:
        """Name a fitted quantity by its meaning, and then by itself."""
        return _labelled(name, self.meaning(name))

    def axis_title(self, name: str, value: float) -> str:
        """Label a fitted quantity. If it is a date, say which the number nearest `value` is."""
        day = round(value)
        date = self._objective.date_of(name, day)
        return f"{self.label(name)}, where {day} is {date}" if date else self.label(name)

    def derived_name(self, name: str) -> str:
        """Name a derived quantity as `posterior.csv` does."""
        return derived_name(name, self._fitted_names)

    def key_meaning(self, name: str) -> str:
        """Say what a key, or an element of one, stands for."""
        key, _ = split_element(name.lower())
        return self.key_change(name) or self._descriptions.get(key, "")

    def key_label(self, name: str) -> str:
        """Name a whole key by its meaning on any day, and then by itself."""
        return _labelled(name, self._descriptions.get(name.lower(), ""))

    def key_unit(self, name: str) -> str:
        """Give a key's unit, unless it holds a day, which may be written as a date."""
        key, _ = split_element(name.lower())
        return "" if key in self._day_keys else self._units.get(key, "")

    def key_change(self, name: str) -> str:
        """Describe an entry of a table of changes, if it is one, as in "alpha from 2024-03-21"."""
        key, indices = split_element(name.lower())
        day = self._day_keys.get(key)
        if not (day and day.of and day.column is not None and len(indices) == 2):
            return ""
        row, column = indices
        if column == day.column:
            return f"the day of change {row + 1} in {day.of}"
        if fitted_day := self._fitted_elements.get((key, (row, day.column))):
            return f"{day.of} from the day {fitted_day}"
        try:
            fixed_day = float(cast(Any, read_list(self._fixed_texts[key]))[row][day.column])
            date = self._objective.date_of(_element_name(key, (row, day.column)), fixed_day)
        except (ValueError, LookupError, TypeError):
            return ""
        return f"{day.of} from {date}" if date else f"{day.of} from day {fixed_day:g}"

    def value(self, name: str, value: float, digits: int) -> str:
        """Write a parameter's value, as a date if it is one."""
        return self._objective.date_of(name, value) or f"{value:.{digits}g}"

    def between(self, name: str, low: float, high: float, digits: int) -> str:
        """Write an interval or a range."""
        return f"{self.value(name, low, digits)} to {self.value(name, high, digits)}"

    def with_interval(self, name: str, interval: Interval, digits: int) -> str:
        """Write a median and its interval."""
        return with_interval(interval, lambda value: self.value(name, value, digits))

    def fixed_value(self, parameter: Fixed) -> str:
        """Write a fixed value, with its days as dates, and "fitted" for any element that is."""
        key = parameter.name.lower()

        def write(value: Any, indices: tuple[int, ...]) -> str:
            if isinstance(value, list | tuple):
                items = [write(item, (*indices, index)) for index, item in enumerate(value)]
                return "{" + ", ".join(items) + "}"
            if (key, indices) in self._fitted_elements:
                return "fitted"
            return self.value(_element_name(key, indices), float(value), 12)

        has_fitted_element = any(fitted_key == key for fitted_key, _ in self._fitted_elements)
        if key in self._day_keys or has_fitted_element:
            with suppress(ValueError, TypeError):
                return write(read_list(parameter.value), ())
        return parameter.text

    def _nuisance_meaning(self, name: str) -> str:
        key = _nuisance_key(name)
        owner, _, part = key.rpartition(".")
        if part == "roughness":
            description = self._descriptions.get(owner, owner)
            return f"typical daily change in {description}, as a share of it"
        if owner == "delay":
            return f"{part} of the days from an event to its report"
        if owner == "weekday":
            return f"factor on a {part.title()}'s reports"
        if key in ("noise", "dispersion") and (comparison := self._objective.comparison):
            _, indices = split_element(name)
            aligned = comparison.data.aligned_series[indices[0] if indices else 0]
            return _SPREAD_MEANINGS[aligned.source.noise_model.score]
        return "reported per case of the model" if key == "scale" else ""


def _nuisance_key(name: str) -> str:
    """Undo `unclaimed_name` and drop the series' number: "data.scale[2]" is a "scale"."""
    key, _ = split_element(name.lower())
    # In "data.roughness", "data" is no prefix but the key that drifts.
    while key.startswith(DATA_PREFIX) and key != f"{DATA_PREFIX}roughness":
        key = key.removeprefix(DATA_PREFIX)
    return key


def _element_name(key: str, indices: tuple[int, ...]) -> str:
    """Undo `split_element`."""
    if not indices:
        return key
    return f"{key}[{','.join(str(index + 1) for index in indices)}]"


def _gist(meaning: str) -> str:
    """Drop the explanation that may follow a colon."""
    return meaning.partition(":")[0]


def _labelled(name: str, meaning: str) -> str:
    return f"{_gist(meaning)} ({name})" if meaning else name
