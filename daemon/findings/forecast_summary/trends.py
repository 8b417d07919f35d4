"""Whether an outbreak is growing or shrinking, and how surely."""

from .values import ForecastSummary

GROWING, SHRINKING, UNCLEAR = "growing", "shrinking", "unclear"
# The probability from which a claim is made outright, and from which it is made with "probably".
CLEAR = 0.9
_PROBABLE = 0.75


def trend_of(summary: ForecastSummary) -> str:
    """Return one of `GROWING`, `SHRINKING` and `UNCLEAR`, perhaps after "probably"; or nothing."""
    if summary.rt:
        return trend_by_chance(summary.rt.chance_of_growth)
    if not summary.growth:
        return ""
    if summary.growth.low > 0:
        return GROWING
    return SHRINKING if summary.growth.high < 0 else UNCLEAR


def trend_by_chance(chance_of_growth: float) -> str:
    """Return the trend that goes with a chance that Rt is above 1."""
    trend = GROWING if chance_of_growth > 0.5 else SHRINKING
    # It is rounded as it is shown, so that the word agrees with the percentage beside it.
    probability = round(max(chance_of_growth, 1 - chance_of_growth), 2)
    if probability >= CLEAR:
        return trend
    return f"probably {trend}" if probability >= _PROBABLE else UNCLEAR


def direction(chance_of_growth: float) -> int:
    """Return 1 if the trend is growing or probably so, -1 if shrinking, and 0 if it is unclear."""
    if trend_by_chance(chance_of_growth) == UNCLEAR:
        return 0
    return 1 if chance_of_growth > 0.5 else -1
