"""A posterior in words and tables: its ridges, its widths beside the priors', its diagnostics."""

from ..findings.findings import Findings
from ..findings.identifiability import TradeOff
from ..findings.names import listed
from ..methods.base import Diagnostics
from .forecast_summary.sentences import TextTable
from .formatting import expand_exponents, number
from .parameters import ParameterLabels

_MAX_WELL_DETERMINED_WIDTH = 0.1
"""As a share of the prior's."""


def describe_ridges(findings: Findings, *, only_unidentified: bool = False) -> list[str]:
    """Say which quantities trade off, and how wide that leaves them beside their priors."""
    if not (identifiability := findings.identifiability):
        return []
    return [
        _describe_trade_off(trade_off, identifiability.relative_widths)
        for trade_off in identifiability.trade_offs
        if trade_off.unidentified or not only_unidentified
    ]


def _describe_trade_off(trade_off: TradeOff, relative_widths: dict[str, float]) -> str:
    names = trade_off.names
    widths = {name: relative_widths[name] for name in names if name in relative_widths}
    shares = [f"{_percentage(width)} for {name}" for name, width in widths.items()]
    beside_priors = ""
    if shares:
        beside_priors = f" As a share of the prior's width, the 90% interval is {listed(shares)}."
    if not trade_off.unidentified:
        return (
            f"The estimates of {listed(names)} are correlated, but the data still narrow each of "
            f"them.{beside_priors}"
        )

    vague = [name for name in names if widths.get(name, 1) > _MAX_WELL_DETERMINED_WIDTH]
    if len(vague) < 2:
        # The narrow ones owe their narrowness to the wide one's prior, and not to the data.
        vague = names
    text = f"The data cannot tell {listed(vague)} apart: they trade off along a ridge."
    if narrow := [name for name in names if name not in vague]:
        text += f" The ridge also involves {listed(narrow)}, to a small extent."
    others = [name for name in names if name != trade_off.tightest]
    known = others[0] if len(others) == 1 else "the others"
    return (
        f"{text}{beside_priors} Knowing {known} would make {trade_off.tightest} about "
        f"{number(trade_off.narrowing, 2)} times as precise. To narrow them, fix one or give it a "
        "prior from what is known elsewhere, or add a series."
    )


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
        rows.append([name, *intervals, _percentage(width)])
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


def _percentage(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"
