"""A posterior in tables: its widths beside the priors', and its diagnostics."""

from ..findings.findings import Findings
from ..methods.base import Diagnostics
from .forecast_summary.sentences import TextTable
from .formatting import expand_exponents
from .parameters import ParameterLabels
from .ridge_text import write_width


def priors_table(findings: Findings) -> TextTable:
    """Put each parameter's 90% interval beside its prior's."""
    header = ["Parameter", "Prior's 90%", "Posterior's 90%", "Share of the prior's width"]
    identifiability, posterior = findings.identifiability, findings.result.posterior
    if not (identifiability and posterior):
        return TextTable(header, [])
    labels = ParameterLabels(findings)
    rows = []
    for name, width in identifiability.relative_widths.items():
        intervals = [
            expand_exponents(labels.between(name, interval.low, interval.high, 3))
            for interval in (identifiability.priors[name].interval, posterior[name])
        ]
        rows.append([name, *intervals, write_width(width)])
    return TextTable(header, rows)


def diagnostics_table(diagnostics: Diagnostics | None) -> TextTable:
    """Give each unknown's R-hat and effective sample sizes, in the columns that there are."""
    if diagnostics is None:
        return TextTable([], [])
    offered = (
        ("R-hat", diagnostics.r_hat, ".3f"),
        ("Bulk ESS", diagnostics.bulk_ess, ",.0f"),
        ("Tail ESS", diagnostics.tail_ess, ",.0f"),
    )
    columns = {
        title: {name: format(value, style) for name, value in values.items()}
        for title, values, style in offered
        if values
    }
    names = dict.fromkeys(name for cells in columns.values() for name in cells)
    rows = [[name, *(cells.get(name, "") for cells in columns.values())] for name in names]
    return TextTable(["Unknown", *columns], rows)
