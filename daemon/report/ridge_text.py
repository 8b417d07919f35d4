"""A posterior's ridges in words, for the report and the terminal."""

from ..findings.findings import Findings
from ..findings.identifiability import TradeOff
from ..findings.names import listed
from .formatting import number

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
    shares = [f"{write_width(width)} for {name}" for name, width in widths.items()]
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


def write_width(share: float) -> str:
    """Write an interval's width as a share of its prior's."""
    return "under 1%" if share < 0.01 else f"{share:.0%}"
