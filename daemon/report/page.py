"""Putting the report together."""

import shlex
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from ...calculator.contract.result import VERSION
from ...calculator.pages import Chart, render_page
from ..findings.findings import Findings
from .parameters import table_rows
from .posterior import posterior_charts
from .runs import path_charts, run_charts, series_charts
from .text import describe_luck, describe_merit


def all_charts(findings: Findings) -> dict[str, Chart]:
    """Return the report's charts by their ids."""
    return (
        run_charts(findings)
        | series_charts(findings)
        | path_charts(findings)
        | posterior_charts(findings.estimates)
    )


def render_report(findings: Findings) -> bytes:
    """Write the report."""
    objective, result = findings.objective, findings.result
    spec, comparison = objective.spec, objective.comparison
    model = objective.space.model
    data = comparison and comparison.data
    subject = data.tracks[0].source.file.path.name if data and not spec.fixed("nombre") else None
    return render_page(
        Path(__file__).with_name("templates") / "report.html",
        f"Fit of {subject or objective.space.prefix}",
        all_charts(findings),
        result=result,
        search=findings.method.summarise(),
        merit=describe_merit,
        luck=describe_luck(result),
        audit=findings.audit,
        label=findings.reader.label,
        rows=list(table_rows(findings)),
        definition=model.definition() if model else None,
        spec=spec,
        data=data,
        calculator=spec.calculator,
        score=f"given by {spec.script.text}" if spec.script else comparison and comparison.meaning,
        command=_command(findings),
        script=objective.script and objective.script.source,
        versions=", ".join(_versions()),
    )


def _command(findings: Findings) -> str:
    objective, result = findings.objective, findings.result
    words = ["pso-daemon", objective.spec.source.name, "--fresh", "--seed", str(result.seed)]
    for flag in ("method", "budget", "iterations", "replicates"):
        if (value := getattr(objective.spec.flags, flag)) is not None:
            words += [f"--{flag}", str(value)]
    for file in objective.spec.flags.files:
        words += ["--file", str(file.absolute())]
    if objective.spec.flags.seed_key:
        words += ["--seed-key", objective.spec.flags.seed_key]
    return shlex.join(words + ["--legacy-precedence"] * objective.spec.flags.legacy_precedence)


def _versions() -> Iterator[str]:
    for package in ("sisifo-epi", "numpy", "numba", "scipy"):
        try:
            yield f"{package} {version(package)}"
        except PackageNotFoundError:
            continue
    yield f"calculator {VERSION}"
