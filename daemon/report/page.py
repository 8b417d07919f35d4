"""Putting a fit's report together."""

import shlex
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version

from ...calculator.contract.result import VERSION
from ...calculator.pages import Chart
from ..findings.findings import Findings
from ..findings.forecast_summary.fitted import forecast_summaries_of
from ..findings.forecast_summary.values import ForecastRecord
from ..scores.objective import Objective
from .forecast_summary.charts import forecast_summary_charts
from .forecast_summary.lead import describe_fit, describe_milestones, describe_score
from .forecast_summary.page import render_standalone
from .parameters import table_rows
from .posterior import posterior_charts
from .posterior_text import diagnostics_table, priors_table
from .ridge_text import describe_ridges
from .runs import run_charts
from .scenarios import scenario_sections
from .series import drift_charts, series_charts
from .text import describe_replicates, write_criterion


def all_charts(findings: Findings) -> dict[str, Chart]:
    """Return the report's charts by their ids."""
    charts: dict[str, Chart] = {}
    for index, summary in enumerate(forecast_summaries_of(findings)):
        summary_charts = forecast_summary_charts(summary)
        if "forecast" in summary_charts:
            charts[f"forecast{index}"] = summary_charts["forecast"]
        if "rt" in summary_charts:
            charts["rt"] = summary_charts["rt"]
    return (
        charts
        | run_charts(findings)
        | series_charts(findings)
        | drift_charts(findings)
        | posterior_charts(findings)
    )


def render_report(findings: Findings, record: ForecastRecord | None = None) -> bytes:
    """Write the report. `record` is how this fit's forecasts did in a backtest."""
    objective = findings.objective
    result = findings.result
    model = objective.space.model
    summaries = forecast_summaries_of(findings)
    return render_standalone(
        "report.html",
        f"Fit of {_subject(objective)}",
        lead=describe_fit(findings, summaries, record),
        summaries=summaries,
        milestones=describe_milestones(findings),
        scenarios=list(scenario_sections(findings)),
        warnings=[*result.warnings, *findings.scenarios.warnings],
        record=record,
        charts_by_id=all_charts(findings),
        result=result,
        search=findings.method.summarise(),
        score=describe_score(findings),
        write_criterion=write_criterion,
        replicates=describe_replicates(result),
        audit=findings.audit,
        column_name=findings.curve_reader.column_name,
        rows=list(table_rows(findings)),
        ridges=describe_ridges(findings),
        priors_table=priors_table(findings),
        diagnostics_table=diagnostics_table(result.diagnostics),
        definition=model.definition() if model else None,
        spec=objective.spec,
        data=objective.comparison.data if objective.comparison else None,
        command=_command(findings),
        script=objective.script.source if objective.script else None,
        versions=", ".join(_versions()),
    )


def _subject(objective: Objective) -> str:
    """Name a fit by its first case file, unless it has none or the user has named its problems."""
    if objective.comparison and not objective.spec.fixed("nombre"):
        case_file = objective.comparison.data.aligned_series[0].source.file
        return case_file.path.name or objective.space.prefix
    return objective.space.prefix


def _command(findings: Findings) -> str:
    """Write the command that reproduces the fit."""
    spec = findings.objective.spec
    words = ["pso-daemon", spec.source.name, "--fresh", "--seed", str(findings.result.seed)]
    for flag in ("method", "budget", "iterations", "replicates"):
        value = getattr(spec.flags, flag)
        if value is not None:
            words += [f"--{flag}", str(value)]
    for file in spec.flags.files:
        words += ["--file", str(file.absolute())]
    if spec.flags.seed_key:
        words += ["--seed-key", spec.flags.seed_key]
    if spec.flags.legacy_precedence:
        words.append("--legacy-precedence")
    return shlex.join(words)


def _versions() -> Iterator[str]:
    for package in ("sisifo-epi", "numpy", "numba", "scipy"):
        try:
            yield f"{package} {version(package)}"
        except PackageNotFoundError:
            continue
    yield f"calculator {VERSION}"
