"""A place that is the sum of the others."""

import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from sisifo.daemon.forecast.running import ForecastRun, ForecastSettings

from renewing import GENERATION, MONDAY, quantile, saturday, write_rows

PLACES = "--by", "place", "--dated", "end"
HEADER = "date,place,cases"
WEEKS = 12


def diverging(places=2):
    """Return a row of counts for each place. Some grow and some shrink, so their sum bends."""
    rates = np.linspace(-0.25, 0.25, places)[:, None]
    return np.random.default_rng(1).poisson(2000 * np.exp(rates * (np.arange(WEEKS) - 9)))


def weekly_rows(counts, total=None):
    named = {f"p{index}": row for index, row in enumerate(counts)}
    if total is not None:
        named["All"] = total
    return [
        (saturday(w), name, count) for name, row in named.items() for w, count in enumerate(row)
    ]


def summaries(total=None, **data):
    data = {"time": "date", "value": "cases", "dated": "end"} | data
    settings = ForecastSettings(
        Path("cases.csv"),
        data,
        GENERATION,
        "place",
        incomplete=0,
        automatic_backtest=False,
        total=total,
    )
    return {summary.location: summary for summary in ForecastRun(settings).run().summaries}


def sum_of_medians(rows, places):
    return sum(quantile(rows, location=f"p{index}") for index in range(places))


def test_a_total_heads_the_answer_in_step_with_its_places(forecast, capsys):
    counts = diverging()
    write_rows(HEADER, weekly_rows(counts, counts.sum(axis=0)))
    made = forecast(*PLACES)("forecast")
    assert quantile(made, location="All") == pytest.approx(sum_of_medians(made, 2), abs=1)
    output = capsys.readouterr().out
    assert output.startswith("All (all places together): ")
    assert "growing in 1 of 2 places" in output
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert re.search('class="lead"><p>(.*?) ', page)[1] == "All"
    assert re.search('href="#place1">(.*?)<', page)[1] == "All"
    write_rows(HEADER, weekly_rows(counts))
    assert forecast(*PLACES)("forecast") == [row for row in made if row["location"] != "All"]
    added = forecast(*PLACES, "--total", "All")("forecast")
    assert sorted(map(str, added)) == sorted(map(str, made))


@pytest.mark.parametrize(
    ("places", "factor", "is_total"), [(5, 1.015, True), (5, 1.05, False), (2, 1.015, False)]
)
def test_a_near_sum_of_many_places_is_their_total(places, factor, is_total):
    counts = diverging(places)
    write_rows(HEADER, weekly_rows(counts, np.rint(factor * counts.sum(axis=0))))
    made = summaries()
    total = made.pop("All")
    assert total.is_total == is_total
    medians = factor * sum(summary.forecast.at(0.5) for summary in made.values())
    assert (total.forecast.at(0.5) == pytest.approx(medians, rel=0.001)) == is_total


def test_many_medians_of_zero_do_not_make_a_total_of_zero():
    write_rows(HEADER, weekly_rows(np.random.default_rng(1).poisson(0.4, (25, WEEKS))))
    assert summaries("All")["All"].forecast.at(0.5)[0] == pytest.approx(10, abs=4)


def test_the_weeks_of_daily_counts_add_up_too():
    counts = np.random.default_rng(1).poisson(300 * np.exp(np.outer([-0.03, 0.04], range(28))))
    rows = [(MONDAY + timedelta(day), p, counts[p, day]) for p in (0, 1) for day in range(28)]
    write_rows(HEADER, rows)
    total, *parts = summaries("All").values()
    assert total.weeks.at(0.5) == pytest.approx(sum(part.weeks.at(0.5) for part in parts), abs=1)


@pytest.mark.parametrize("flags", [(), ("--total", "All")])
def test_a_backtest_knows_only_the_total_of_its_time(forecast, capsys, flags):
    counts = diverging()
    rows = weekly_rows(counts, None if flags else counts.sum(axis=0))
    rows = [(day + timedelta(7), day, place, count) for day, place, count in rows]
    then = [row for row in rows if row[0] <= saturday(9)]
    revised = [(saturday(10), day, place, 3 * count) for _, day, place, count in then[:5]]
    new_place = [(saturday(12), saturday(week), "new", 900) for week in range(WEEKS)]
    flags = *PLACES, "--as-of", "known", *flags
    write_rows(f"known,{HEADER}", then)
    today = forecast(*flags)("forecast")
    write_rows(f"known,{HEADER}", rows + revised + new_place)
    past = forecast(*flags, "--backtest", f"{saturday(9)}:{saturday(9)}")("backtest-forecasts")
    assert past == today
    assert quantile(past, location="All") == pytest.approx(sum_of_medians(past, 2), abs=1)
    # Without --total, the revisions have made it an ordinary place by today.
    scored = 2 if "--total" in flags else 3
    assert re.search(rf"\n +0 +{scored} ", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("cumulative", "values"), [(False, [10, 30, 30, 30, 30]), (True, [10, 30, 60, 30, 30])]
)
def test_a_total_has_the_periods_that_every_place_has(cumulative, values):
    rows = [(saturday(week), "a", 10 * (week + 1 if cumulative else 1)) for week in range(7)]
    rows += [(saturday(week), "b", 20 * (week if cumulative else 1)) for week in (1, 3, 4, 5)]
    write_rows(HEADER, rows)
    total = summaries("All", cumulative=cumulative)["All"]
    # The first of some running totals is no period's count.
    assert total.values.tolist() == values[cumulative:]
    assert total.times[-1] == str(saturday(5))
    assert '"b" lacks 3 of the 7 periods' in " ".join(total.warnings)


def test_a_total_of_a_line_list_counts_every_row():
    days = [(day, "a") for day in range(10)] + [(day, "b") for day in (12, 12, 13)]
    write_rows("date,place", [(MONDAY + timedelta(day), place) for day, place in days])
    total = summaries("All", layout="line-list")["All"]
    assert total.values.tolist() == [1] * 10 + [0, 0, 2, 1]


def test_a_total_is_not_made_without_a_place_that_cannot_be_read(forecast, capsys):
    write_rows(HEADER, weekly_rows([*diverging(), ["many"] * WEEKS]))
    made = forecast(*PLACES, "--total", "All")("forecast")
    assert {row["location"] for row in made} == {"p0", "p1"}
    assert 'All has no forecast. --total: it would lack "p2"' in capsys.readouterr().err


def test_a_total_keeps_its_own_forecast_if_a_large_place_has_none():
    counts = diverging()
    sums = counts.sum(axis=0)
    sums[-2:] += 5000
    write_rows(
        HEADER,
        [*weekly_rows(counts, sums), (saturday(10), "new", 5000), (saturday(11), "new", 5000)],
    )
    total = summaries()["All"]
    assert total.is_total
    assert "its forecast is its own" in total.warnings[-1]
    assert total.forecast.at(0.5)[0] > 8000


@pytest.mark.parametrize(
    ("has_total", "flags", "message"),
    [
        (False, ("--total", "All"), "this adds up the places of --by"),
        (False, (*PLACES, "--total", " "), "the name is blank"),
        (False, (*PLACES, "--total", "p0"), '"p0" is a place in the file'),
        (True, (*PLACES, "--total", "Sum"), '"All" is the sum of the other places already'),
    ],
)
def test_a_total_that_cannot_be_added_is_refused(forecast, capsys, has_total, flags, message):
    counts = diverging()
    write_rows(HEADER, weekly_rows(counts, counts.sum(axis=0) if has_total else None))
    forecast(*flags, code=2)
    assert f"--total: {message}" in capsys.readouterr().err
