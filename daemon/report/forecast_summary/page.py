"""The page of `sisifo-forecast`, for one place or many."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ....calculator.pages import render_page
from ....protocol.errors import counted
from ...findings.forecast_summary.trends import GROWING, SHRINKING, UNCLEAR, direction, trend_of
from ...findings.forecast_summary.values import ForecastRecord, ForecastSummary
from .. import formatting
from ..drawing.figure import draw, sparkline
from . import sentences
from .charts import forecast_summary_charts

_TEMPLATES = Path(__file__).parents[1] / "templates"
_MAX_SECTIONS = 60
_MAX_SPARKLINES = 1000
_SPARKLINE_PERIODS = 26
_MAX_POINTS_IN_SECTION = 160
"""For each curve in a place's section, which keeps a page of many places small."""


class OverviewRow(NamedTuple):
    """A place in the overview table. What it lacks is empty."""

    summary: ForecastSummary
    trend: str
    """With its condition, if it has one."""
    style: str
    """The trend alone, as the classes of its cell."""
    chance: str
    """That Rt is above 1."""
    rt: str
    rt_interval: str
    doubling_time: str
    last: str
    """The last value that was reported."""
    next: str
    """The 90% range of the next period."""
    sparkline: str
    """Safe HTML."""
    coverage: str
    """How many of the backtest's 90% ranges held the truth."""
    relative_error: str


def render_standalone(template: str, title: str, **values: Any) -> bytes:
    """Fill in a template that extends standalone.html: one file that needs no script."""
    helpers = {
        "draw": draw,
        "formatting": formatting,
        "sentences": sentences,
        "charts_of": forecast_summary_charts,
    }
    return render_page(_TEMPLATES / template, title, {}, **helpers, **values)


def render_forecasts(
    summaries: Sequence[ForecastSummary],
    failures: Mapping[str, str],
    *,
    title: str,
    record: ForecastRecord | None,
    workings: list[str],
    command: str,
) -> bytes:
    """Write the page. `failures` says why a place has no summary, and `record` is over them all."""
    shared = {"record": record, "workings": workings, "command": command}
    if len(summaries) == 1 and not failures:
        return render_standalone("place.html", title, summary=summaries[0], **shared)
    ordered = sorted(summaries, key=lambda each: (not each.is_total, _likeliest_growth_first(each)))
    with_sparkline = len(ordered) <= _MAX_SPARKLINES
    return render_standalone(
        "places.html",
        title,
        total_lead=describe_total(ordered[0]) if ordered and ordered[0].is_total else [],
        lead=describe_places(ordered, len(failures)),
        rows=[overview_row(summary, with_sparkline=with_sparkline) for summary in ordered],
        failures=failures,
        has_sections=len(ordered) <= _MAX_SECTIONS,
        max_points=_MAX_POINTS_IN_SECTION,
        common=_common_messages(summaries),
        **shared,
    )


def _likeliest_growth_first(summary: ForecastSummary) -> tuple[float, float]:
    """Sort by the chance of growth as it is shown, then by Rt. Places with no recent Rt go last."""
    if summary.stale or not summary.rt:
        return 1.0, 0.0
    return -round(summary.rt.chance_of_growth, 2), -summary.rt.latest.median


def _common_messages(summaries: Sequence[ForecastSummary]) -> set[str]:
    """Return the notes and the warnings that every place has, and that are shown only once."""
    messages = [{*summary.notes, *summary.warnings} for summary in summaries]
    return set.intersection(*messages) if messages else set()


def describe_total(total: ForecastSummary) -> list[str]:
    """Describe the place that is the sum of the others, under its name."""
    first, *others = sentences.describe_forecast_summary(total) or ["It has no forecast."]
    return [f"{total.location} (all places together): {first}", *others]


def describe_places(summaries: Sequence[ForecastSummary], failed: int = 0) -> list[str]:
    """Say in how many places, apart from their total, the outbreak is growing or shrinking."""
    summaries = [summary for summary in summaries if not summary.is_total]
    if not summaries:
        return ["No place has a forecast."]
    trends = Counter(map(_current_trend, summaries))
    lead = [
        f"The outbreak is {_describe_count(trends, GROWING)}{_describe_condition(summaries)}",
        f"It is {_describe_count(trends, SHRINKING)}.",
    ]
    if unclear := trends[UNCLEAR]:
        lead[-1] += f" In {unclear:,} the trend is not clear."
    last_days = Counter(summary.times[-1] for summary in summaries if summary.times)
    if last_days:
        usual_last_day, count = last_days.most_common(1)[0]
        others = last_days.total() - count
        exceptions = f", but for {counted(others, 'place')}" if others else ""
        lead.append(f"The data run to {formatting.day(usual_last_day)}{exceptions}.")
    lead += dict.fromkeys(each.dating_assumption for each in summaries if each.dating_assumption)
    if failed:
        lead.append(f"There is no forecast for {counted(failed, 'other place')}.")
    return lead


def _describe_condition(summaries: Sequence[ForecastSummary]) -> str:
    """End the headline, saying so if late reports could be hiding other trends."""
    others = [each.if_incomplete for each in summaries if each.if_incomplete and not each.stale]
    if not others:
        return "."
    growing = sum(direction(other.chance_of_growth) > 0 for other in others)
    places = counted(len(others), "place")
    flags = sentences.describe_settling_flags(max(other.left_out for other in others))
    if not growing:
        return (
            f". In {places} it is shrinking only {sentences.IF_COMPLETE}: late reports look like "
            f"a fall, and without those counts the trend there is unclear. {flags}"
        )
    return (
        f", {sentences.IF_COMPLETE}. But late reports look like a fall, and without those counts "
        f"the trend is another in {places}, and growing or probably so in {growing:,}. {flags}"
    )


def _current_trend(summary: ForecastSummary) -> str:
    if summary.stale:
        return UNCLEAR
    return trend_of(summary) or UNCLEAR


def _describe_count(trends: Counter[str], trend: str) -> str:
    """Say how many of the places have a trend, and how many probably have."""
    clear = trends[trend]
    probable = trends[f"probably {trend}"]
    places = counted(trends.total(), "place")
    if clear and probable:
        return f"{trend} in {clear:,} of {places}, and probably {trend} in {probable:,} more"
    if clear:
        return f"{trend} in {clear:,} of {places}"
    if probable:
        return f"probably {trend} in {probable:,} of {places}"
    return f"not clearly {trend} anywhere"


def overview_row(summary: ForecastSummary, *, with_sparkline: bool = False) -> OverviewRow:
    """Sum a place up for the overview table."""
    rt = summary.rt.latest if summary.rt else None
    skill = sentences.pooled_skill(summary.record) if summary.record else None
    trend = trend_of(summary)
    return OverviewRow(
        summary,
        trend=f"{trend}, if complete" if summary.if_incomplete else trend,
        style=trend,
        chance=formatting.percent(summary.rt.chance_of_growth) if summary.rt else "",
        rt=sentences.write_rt(rt.median) if rt else "",
        rt_interval=f"{sentences.write_rt(rt.low)} to {sentences.write_rt(rt.high)}" if rt else "",
        doubling_time=_describe_doubling_time(summary),
        last=formatting.number(summary.values[-1], 9) if len(summary.values) else "",
        next=sentences.write_range(summary.forecast, 0, 0.05, 0.95) if summary.forecast else "",
        sparkline=sparkline(summary.values[-_SPARKLINE_PERIODS:]) if with_sparkline else "",
        coverage=sentences.write_coverage(skill, skill.held_90) if skill else "",
        relative_error=sentences.write_relative_error(skill) if skill else "",
    )


def _describe_doubling_time(summary: ForecastSummary) -> str:
    """Give it, or the halving time, unless the trend is too unclear to support either."""
    if not summary.growth or trend_of(summary) == UNCLEAR:
        return ""
    growth = summary.growth.median
    verb = "doubles" if growth > 0 else "halves"
    return f"{verb} in {sentences.write_doubling_time(growth)}"
