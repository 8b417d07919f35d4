"""A fit's results as the lines that `pso-daemon` prints."""

from collections.abc import Iterator

from ...protocol.errors import printable
from ..findings.findings import Findings
from ..findings.result import FitResult, Ranked
from .parameters import ParameterLabels, describe_factors
from .ridge_text import describe_ridges
from .scenarios import describe_scenarios

REPORT = "report.html"

_MIN_TYPICAL_SHARE = 0.25
"""If a smaller share of the reruns does as well as the best score, that is called luck."""


def describe_results(findings: Findings) -> Iterator[str]:
    """Yield what `pso-daemon` prints."""
    result = findings.result
    labels = ParameterLabels(findings)
    for ranked in result.structures or ():
        criterion = "log evidence" if ranked.aic is None else "AIC"
        value = write_criterion(ranked)
        yield f"{ranked.structure:<5} score {ranked.score:<10.6g} {criterion} {value}"
    if result.structure:
        yield f"Best structure: {result.structure}"
    failed = f", of which {result.failed:,} failed" if result.failed else ""
    yield f"Best score {result.best.score:.6g}, in {result.best.name}"
    yield f"  {result.evaluations:,} evaluations{failed}; seed {result.seed}"
    yield from _describe_best_values(findings, labels)
    yield from _describe_intervals(findings, labels)
    if result.diagnostics and result.diagnostics.converged:
        yield f"{result.diagnostics.summary} The log evidence is {result.log_evidence:.2f}."
    yield from map(printable, describe_ridges(findings, only_unidentified=True))
    if replicates := describe_replicates(result):
        yield replicates
    if findings.audit.note:
        yield findings.audit.note
    yield from describe_scenarios(findings.scenarios)
    for warning in (*result.warnings, *findings.scenarios.warnings):
        yield f"Warning: {printable(warning)}"
    yield f"Report: {(result.folder / REPORT).absolute()}"


def _describe_best_values(findings: Findings, labels: ParameterLabels) -> Iterator[str]:
    result = findings.result
    # Under a true likelihood, one draw's values add nothing to the intervals.
    if result.log_evidence is None:
        for name, value in result.best.parameters.items():
            text = labels.value(name, value, 6) + _describe_standard_error(result, name)
            yield _value_line(
                name, text, labels.meaning_if_ambiguous(name) or labels.key_change(name)
            )
    for series, factors in (result.weekday or {}).items():
        yield f"  Weekday factors of {printable(series)}: {describe_factors(factors)}"
    for quantity in findings.derived_quantities:
        if quantity.name not in (result.derived or ()):
            yield f"  {quantity._replace(name=labels.derived_name(quantity.name))}"


def _describe_intervals(findings: Findings, labels: ParameterLabels) -> Iterator[str]:
    result = findings.result
    if result.posterior:
        yield "Posterior medians"
        for name, interval in result.posterior.items():
            if not labels.is_weekday_factor(name):
                text = labels.with_interval(name, interval, 4)
                meaning = labels.meaning_if_ambiguous(name) or labels.key_change(name)
                yield _value_line(name, text, meaning)
    for name, interval in (result.derived or {}).items():
        text = labels.with_interval(name, interval, 4)
        quantity = findings.derived_quantity(name)
        yield _value_line(labels.derived_name(name), text, quantity.meaning if quantity else "")


def _value_line(name: str, value: str, meaning: str) -> str:
    return f"  {name} = {value}: {meaning}" if meaning else f"  {name} = {value}"


def write_criterion(ranked: Ranked) -> str:
    """Write the figure by which a structure is ranked: its AIC, or else its log evidence."""
    value = ranked.log_evidence if ranked.aic is None else ranked.aic
    return "unknown" if value is None else f"{value:.2f}"


def _describe_standard_error(result: FitResult, name: str) -> str:
    if result.standard_errors is None:
        return ""
    error = result.standard_errors[name]
    return " (not determined)" if error is None else f" (standard error {error:.3g})"


def describe_replicates(result: FitResult) -> str:
    """Say how the best score compares with those of its reruns, or nothing if there were none."""
    replicates = result.replicates
    best_score = result.best.score
    if not replicates.runs or replicates.share_as_good is None:
        return ""
    if replicates.fresh_seeds:
        how = f"on {replicates.runs:,} fresh seeds"
    else:
        how = f"{replicates.runs:,} times with no change of seed"
    if not replicates.varied:
        return f"Run again {how}, the score was always {best_score:.4g}."

    median = replicates.median_score
    typical = "most runs failed" if median is None else f"the median score is {median:.4g}"
    as_good = round(replicates.share_as_good * replicates.runs)
    how_many = f"{as_good:,}" if as_good else "none"
    if replicates.share_as_good < _MIN_TYPICAL_SHARE:
        verdict = "The best score is partly luck: expect the median from these parameters."
    else:
        verdict = "The best score is typical of these parameters."
    return f"Run again {how}, {typical}, and {how_many} did as well as {best_score:.4g}. {verdict}"
