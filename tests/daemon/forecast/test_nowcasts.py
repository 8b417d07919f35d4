"""Late reports, from a file's vintages to the renewal model's input and the nowcast's table."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from sisifo.calculator.observations.noise import QUANTILE_LEVELS
from sisifo.daemon.forecast.counts.preparation import RenewalSettings, prepare_series
from sisifo.daemon.forecast.history.locations import read_locations
from sisifo.daemon.forecast.history.revisions import nowcast_rows
from sisifo.daemon.forecast.running import ForecastRun, ForecastSettings
from sisifo.daemon.forecast.schedule import backtest_jobs, current_jobs
from sisifo.daemon.forecast.settings import check_settings

from renewing import GENERATION, MONDAY, gamma_days, saturday, write_rows

MEDIAN = QUANTILE_LEVELS.index(0.5)
GROWTH = 0.02


def settings(**data):
    data = {"time": "date", "value": "cases"} | data
    return ForecastSettings(Path("cases.csv"), data, GENERATION, automatic_backtest=False)


def prepare(reference_date=None, late=None, **data):
    spec, _ = check_settings(settings(**data))
    (location,) = read_locations(spec, None, counts_only=True).locations
    if reference_date:
        (job,) = backtest_jobs([location], reference_date, 1)
    else:
        (job,) = current_jobs({location: location.current_data}, 1)
    return prepare_series(job, RenewalSettings(np.ones(1), np.ones(1), None, None, None, late))


def write_growing(days, entered=(0.3, 1, 1, 1, 1, 0.5, 0.2)):
    """Each day, 40% of the waiting cases are entered, times the weekday's factor."""
    generator, rows = np.random.default_rng(1), []
    finals = generator.poisson(200 * np.exp(GROWTH * np.arange(days)))
    for day, final in enumerate(finals):
        total = 0
        for known in range(day, min(day + 25, days)):
            total += generator.binomial(final - total, 0.4 * entered[known % 7])
            rows.append((MONDAY + timedelta(known), MONDAY + timedelta(day), total))
    write_rows("known,date,cases", rows)
    return finals, rows


@pytest.mark.slow
def test_a_quiet_sunday_and_monday_do_not_turn_growth_into_decline():
    write_growing(71)
    summary = ForecastRun(settings(as_of="known")).run().summaries[0]
    assert summary.growth.median == pytest.approx(GROWTH, abs=0.006)
    assert summary.rt.growing[-1] > 0.95


def test_the_table_has_recent_days_and_their_sums_of_seven():
    finals, _ = write_growing(50)
    table = prepare(as_of="known").nowcast.quantiles(seed=1)
    days, weeks = table[:35], table[35:]
    dates = [str(MONDAY + timedelta(day)) for day in range(15, 50)]
    assert [(row.date, row.days) for row in table] == [(d, n) for n in (1, 7) for d in dates]
    assert weeks[-1].reported == sum(row.reported for row in days[-7:]) < 0.7 * finals[-7:].sum()
    assert weeks[-1].quantiles[MEDIAN] == pytest.approx(finals[-7:].sum(), rel=0.05)
    assert weeks[-1].quantiles[0] < finals[-7:].sum() < weeks[-1].quantiles[-1]
    assert (days[0].quantiles == finals[15]).all()
    header, first, *others = nowcast_rows({"=x": table})
    assert ",".join(header) == "location,date,days,reported,quantile,value"
    assert first == ("'=x", dates[0], "1", str(finals[15]), "0.01", str(finals[15]))
    assert len(others) == 70 * 23 - 1


def test_days_with_nothing_entered_yet_are_nowcast_but_say_nothing_of_rt():
    write_growing(49, entered=(1, 1, 1, 1, 1, 0, 0))
    prepared = prepare(as_of="known")
    assert len(prepared.case.values) == 47
    assert prepared.nowcast.expected[-2:] == pytest.approx(
        200 * np.exp(GROWTH * np.array([47, 48])), rel=0.2
    )


def test_a_past_nowcast_sees_no_later_report():
    _, rows = write_growing(45)
    reference = MONDAY + timedelta(35)
    tables = []
    for kept in (rows, [row for row in rows if row[0] <= reference]):
        write_rows("known,date,cases", kept)
        nowcast = prepare(str(reference), as_of="known").nowcast
        tables.append(list(nowcast_rows({"": nowcast.quantiles(seed=1)})))
    assert tables[0] == tables[1]
    assert nowcast.shares[-1] < 0.5


def first_of_month(month):
    return date(2020 + month // 12, month % 12 + 1, 1)


@pytest.mark.parametrize(
    ("time", "known", "data"),
    [
        (saturday, lambda week: saturday(week) + timedelta(3 + week % 3), {"dated": "end"}),
        (lambda week: saturday(week) - timedelta(6), saturday, {"dated": "start"}),
        (lambda month: f"{first_of_month(month):%Y-%m}", lambda m: first_of_month(m + 1), {}),
        (int, int, {}),
    ],
)
def test_shares_are_found_however_the_periods_and_reports_are_dated(time, known, data):
    rows = [
        (known(period + delay), time(period), count)
        for period in range(20)
        for delay, count in enumerate((600, 900, 1000))
        if period + delay < 20
    ]
    write_rows("known,date,cases", rows)
    assert prepare(as_of="known", **data).case.shares == pytest.approx((0.9, 0.6), abs=0.002)


def test_counts_alone_are_nowcast_only_by_a_delay_that_is_given():
    late = gamma_days(4, 3)
    shares = np.append(np.cumsum(late), np.ones(60))[:60][::-1]
    rows = [(MONDAY + timedelta(day), round(1000 * share)) for day, share in enumerate(shares)]
    write_rows("date,cases", rows)
    assert prepare().nowcast is None
    prepared = prepare(late=late)
    assert prepared.case.completed() == pytest.approx(1000, rel=0.01)
    assert prepared.nowcast.quantiles(seed=1)[-1].quantiles[MEDIAN] == pytest.approx(7000, rel=0.04)
