"""A forecast summary in plain sentences and tables of text."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ....protocol.errors import counted
from ...findings.forecast_summary.trends import CLEAR, UNCLEAR, trend_by_chance, trend_of
from ...findings.forecast_summary.values import (
    WEEK,
    ForecastRecord,
    ForecastSkill,
    ForecastSummary,
    QuantileForecast,
    RtEstimate,
    TrendIfIncomplete,
)
from ...findings.result import Interval
from ..formatting import amount, day, number, on, percent, period, with_interval

IF_COMPLETE = "if the latest counts are complete"
_YEAR = 365
_MAX_TABLE_ROWS = 13


class TextTable(NamedTuple):
    """A table of text, whose first column names the rows."""

    header: list[str]
    rows: list[list[str]]


def describe_forecast_summary(summary: ForecastSummary) -> list[str]:
    """Say whether it is growing, how fast, what comes next, and how past forecasts did."""
    paragraphs = describe_trend(summary) + describe_next(summary)
    if summary.record:
        paragraphs.append(describe_record(summary.record)[0])
    return paragraphs


def describe_trend(summary: ForecastSummary) -> list[str]:
    """Say whether it is growing and how surely, and give Rt and the doubling time."""
    if summary.chance_ended > 0.5:
        # Rt can be above 1 with no one left to pass it on.
        return _describe_end(summary)
    if not (trend := trend_of(summary)):
        return []
    verdict = f"The outbreak is {trend}"
    if trend == UNCLEAR:
        verdict = "It is not clear whether the outbreak is growing or shrinking"
    if summary.rt:
        chance = percent(summary.rt.chance_of_growth)
        headline = f"{verdict}. The chance of growth is {chance}."
        if summary.if_incomplete:
            headline = (
                f"{verdict}, {IF_COMPLETE}. The chance of growth is then {chance}. "
                f"{_describe_if_incomplete(summary.if_incomplete)}"
            )
        paragraphs = [headline, _describe_rt(summary.rt)]
    else:
        paragraphs = [f"{verdict}, as of {day(summary.times[-1])}."]
    if summary.growth:
        paragraphs.append(_describe_growth(summary.growth, trend))
    return paragraphs


def _describe_if_incomplete(other: TrendIfIncomplete) -> str:
    values = "value" if other.left_out == 1 else f"{other.left_out} values"
    return (
        f"But late reports look like a fall, and without the last {values} the trend is "
        f"{trend_by_chance(other.chance_of_growth)}. {describe_settling_flags(other.left_out)}"
    )


def describe_settling_flags(left_out: int) -> str:
    """Name the flags that say whether the latest counts are complete."""
    return (
        f"Settle it with --as-of COLUMN, --late MEAN,SD or --incomplete {left_out}, or with "
        "--incomplete 0 if they are complete."
    )


def _describe_end(summary: ForecastSummary) -> list[str]:
    ended = "ended" if summary.chance_ended >= CLEAR else "probably ended"
    paragraphs = [
        f"The outbreak has {ended}. In {percent(summary.chance_ended)} of the model's runs, no one "
        "is infected from the last week of the data on."
    ]
    if summary.rt:
        paragraphs.append(_describe_rt(summary.rt))
    return paragraphs


def write_rt(value: float) -> str:
    """Write a reproduction number."""
    return f"{value:.2f}" if value < 100 else number(value)


def _describe_rt(rt: RtEstimate) -> str:
    last = rt.band.times[-1]
    when = on(last) if isinstance(last, str) else "at the end of the data"
    return (
        f"Rt, the number of people that each case infects, was "
        f"{with_interval(rt.latest, write_rt)} {when}."
    )


def write_doubling_time(growth: float) -> str:
    """Write the doubling time of a daily growth rate, or the halving time of a negative one."""
    days = math.log(2) / max(abs(growth), 1e-9)
    if days > _YEAR:
        return "over a year"
    count = number(days, 2) if days < 10 else f"{days:.0f}"
    return "1 day" if count == "1" else f"{count} days"


def _describe_growth(growth: Interval, trend: str) -> str:
    fast, slow = sorted((growth.low, growth.high), key=abs, reverse=True)
    if abs(fast) < math.log(2) / _YEAR:
        return "New infections are steady: they would take over a year to double or halve."
    verb = "double" if growth.median > 0 else "halve"
    pace = f"{verb} in {write_doubling_time(growth.median)}"
    if growth.low <= 0 <= growth.high:
        likeliest = "" if trend == UNCLEAR else f"most likely {pace}, but "
        return (
            f"New infections {likeliest}may be steady: the 90% interval runs from halving in "
            f"{write_doubling_time(growth.low)} to doubling in {write_doubling_time(growth.high)}."
        )
    soonest, latest = write_doubling_time(fast), write_doubling_time(slow)
    if latest.endswith("days"):
        soonest = soonest.removesuffix(" days")
    return f"At this pace, new infections {pace} (90% interval {soonest} to {latest})."


def describe_next(summary: ForecastSummary) -> list[str]:
    """Give the forecast of the first period, if there is one, and any guess behind its dates."""
    if not (forecast := summary.weeks or summary.forecast):
        return []
    first = Interval(*(float(forecast.at(level)[0]) for level in (0.5, 0.05, 0.95)))
    total = "a total of " if summary.weeks else ""
    tested = f", if {summary.tested:,.0f} are tested each time" if summary.tested else ""
    sentence = (
        f"For {period(forecast.firsts[0], forecast.lasts[0])}, the forecast of {summary.name} is "
        f"{total}{with_interval(first, amount)}{tested}."
    )
    return [f"{sentence} {summary.dating_assumption}".rstrip()]


def weeks_table(summary: ForecastSummary) -> TextTable:
    """Return the header and the rows of the weeks ahead. With no forecast there are no rows."""
    header = ["Week" if summary.weeks else "Period", "Median", "50% range", "90% range"]
    if not (forecast := summary.weeks or summary.forecast):
        return TextTable(header, [])
    rows = [
        [
            period(forecast.firsts[index], forecast.lasts[index]),
            amount(forecast.at(0.5)[index]),
            write_range(forecast, index, 0.25, 0.75),
            write_range(forecast, index, 0.05, 0.95),
        ]
        for index in _shown_periods(forecast)
    ]
    return TextTable(header, rows)


def write_range(forecast: QuantileForecast, index: int, low: float, high: float) -> str:
    """Write one period's prediction interval, between the quantiles at two levels."""
    return f"{amount(forecast.at(low)[index])} to {amount(forecast.at(high)[index])}"


def _shown_periods(forecast: QuantileForecast) -> list[int]:
    """Of many single days, which do not add up to weeks, show the first and every seventh."""
    count = len(forecast.lasts)
    if count > _MAX_TABLE_ROWS and forecast.firsts == forecast.lasts:
        return [0, *range(WEEK - 1, count, WEEK)][:_MAX_TABLE_ROWS]
    return list(range(min(count, _MAX_TABLE_ROWS)))


def pooled_skill(record: ForecastRecord) -> ForecastSkill | None:
    """Return the skill over all horizons, if any forecast was scored."""
    scored = [skill for skill in record.skills if skill.count]
    if not scored:
        return None
    counts = [skill.count for skill in scored]
    # The fields after the horizon and the count are all means.
    means = np.average([skill[2:] for skill in scored], axis=0, weights=counts)
    return ForecastSkill(0, sum(counts), *means.tolist())


def write_coverage(skill: ForecastSkill, share: float) -> str:
    """Write how many forecasts held the truth, as in "43 of 48"."""
    return f"{round(share * skill.count):,} of {skill.count:,}"


def relative_error(skill: ForecastSkill) -> float | None:
    """Return the error over that of assuming no change, by the least favourable of three measures.

    There is none if assuming no change had no error.
    """
    errors = np.array([skill.wis, skill.wis, skill.median_error])
    baselines = np.array([skill.baseline_wis, skill.recentred_wis, skill.last_value_error])
    return float(max(errors / baselines)) if baselines.all() else None


def write_relative_error(skill: ForecastSkill) -> str:
    """Write `relative_error`."""
    ratio = relative_error(skill)
    return "undefined" if ratio is None else f"{ratio:,.2f}"


def describe_record(record: ForecastRecord) -> list[str]:
    """Say how past forecasts did. The first sentence can stand alone."""
    when = period(record.first, record.last)
    if not (skill := pooled_skill(record)):
        return [f"No past forecast of {when} could be checked against what happened."]
    coverage = write_coverage(skill, skill.held_90)
    return [
        f"In past forecasts ({when}), the 90% range held the truth {coverage} "
        f"times ({skill.held_90:.0%}), and {_against_baseline(skill)}.",
        *_describe_calibration(skill),
    ]


def _against_baseline(skill: ForecastSkill) -> str:
    error = relative_error(skill)
    if error is None:
        return "assuming no change would have been exactly right"
    if abs(error - 1) < 0.005:
        return "the error was the same as that of assuming no change"
    if error >= 2:
        return f"the error was {number(error, 2)} times that of assuming no change"
    side = "smaller" if error < 1 else "larger"
    return f"the error was {abs(error - 1):.0%} {side} than that of assuming no change"


def _describe_calibration(skill: ForecastSkill) -> Iterator[str]:
    if skill.count < 20:
        yield f"With only {counted(skill.count, 'forecast')}, that says little."
    elif skill.held_90 < 0.8:
        yield "The ranges were too narrow, so allow for more than they show."
    elif skill.held_90 > 0.97 and skill.held_50 > 0.7:
        yield "The ranges were wider than they needed to be."


def record_table(record: ForecastRecord) -> TextTable:
    """Return the skill by horizon, or by seven horizons if there are many."""
    header = ["Periods ahead", "50% range held", "90% range held", "Relative error"]
    horizons_per_row = WEEK if len(record.skills) > _MAX_TABLE_ROWS else 1
    rows = []
    for _, group in groupby(record.skills, lambda skill: skill.horizon // horizons_per_row):
        skills = list(group)
        if pooled := pooled_skill(record._replace(skills=skills)):
            first, last = skills[0].horizon + 1, skills[-1].horizon + 1
            periods_ahead = str(first) if first == last else f"{first} to {last}"
            coverages = [
                f"{write_coverage(pooled, share)} ({share:.0%})"
                for share in (pooled.held_50, pooled.held_90)
            ]
            rows.append([periods_ahead, *coverages, write_relative_error(pooled)])
    return TextTable(header, rows)
