"""Which days each value covers, `end`, and tables from Python."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from sisifo.daemon import fit
from sisifo.daemon.scores.observations.alignment import read_data
from sisifo.daemon.spec.flags import Flags
from sisifo.daemon.spec.readers.fitfile import read_spec
from sisifo.protocol import InputError

from casefits import noisy_cases, tables

MONDAY = date(2021, 3, 1)
WEEKS = list(range(0, 70, 7))


def with_table(table, **keys):
    return tables() | {"data": {"table": table, "time": "date", "value": "ill", **keys}}


def read_days(days, name="date", **keys):
    times = [MONDAY + timedelta(day) if isinstance(day, int) else day for day in days]
    table = {name: times, "ill": [5 + index % 2 for index in range(len(times))]}
    return read_data(read_spec(with_table(table, time=name, observe="incidence", **keys), Flags()))


def period_lengths(data):
    return set((data.aligned_series[0].until - data.aligned_series[0].since).round(9).tolist())


@pytest.mark.parametrize("weeks", [5, 10])
@pytest.mark.parametrize("slip", [-4, -1, 2, 6])
def test_one_odd_date_leaves_the_data_weekly(weeks, slip):
    data = read_days([day + slip if day == 14 else day for day in WEEKS[:weeks]])
    assert data.aligned_series[0].until.tolist() == [day + 6 for day in WEEKS[:weeks]]
    assert (period_lengths(data), len(data.warnings)) == ({7}, 1)
    assert "(line 3)" in data.warnings[0]


@pytest.mark.parametrize(
    ("days", "width", "warning"),
    [
        ([0, 1, 2, 4, 5, 8, 9], 1, ""),
        ([0, 7, 21, 28, 35], 7, ""),
        ([0, 14, 28, 42, 56], 14, "Set period"),
        ([0, 3, 7, 10, 14, 15], 1, "no usual spacing"),
        ([-728, -364, *WEEKS], 7, "lines 1-3 are much further apart"),
        ([*range(20), 26, 33, 40], 1, "much further apart"),
        ([0.5, 1.0, 1.5, 1.6, 2.0, 2.5, 3.0, 3.5, 4.0], 0.5, "(line 4)"),
    ],
)
def test_the_period_is_that_of_most_spacings(days, width, warning):
    data = read_days(days)
    assert period_lengths(data) == {width}
    if warning:
        assert warning in " ".join(data.warnings)
    else:
        assert not data.warnings


def test_months_and_years_follow_the_calendar():
    months = read_days([date(2021, month, 4 if month == 3 else 1) for month in range(1, 7)])
    assert period_lengths(months) == {28, 30, 31}
    assert "(line 3)" in months.warnings[0]
    years = [date(year, 1, 1) for year in range(2012, 2021)]
    assert period_lengths(read_days(years)) == {365, 366}
    assert "lines 10-11" in " ".join(read_days([*years, "2020-01-08", "2020-01-15"]).warnings)


@pytest.mark.parametrize(
    ("name", "keys", "first"),
    [
        ("Week Ending", {}, "2021-02-23"),
        ("weekendingdate", {}, "2021-02-23"),
        ("WeekEnd", {}, "2021-02-23"),
        ("target_end_date", {}, "2021-02-23"),
        ("week_ending", {"dated": "start"}, "2021-03-01"),
        ("date_attending", {}, "2021-03-01"),
    ],
)
def test_a_column_named_for_the_end_of_its_week(name, keys, first):
    data = read_days(WEEKS, name, **keys)
    last = str(date.fromisoformat(first) + timedelta(6))
    assert data.describe()["first_covers"] == {"from": first, "to": last}
    assert f"ill: the first value covers the 7 days from {first} to {last}." in data.notes


def test_daily_dates_named_for_a_week_get_a_warning():
    assert "named for a week" in read_days(range(9), "week_ending").warnings[0]


def test_saturdays_get_a_warning():
    assert "Saturdays" in read_days([day + 5 for day in WEEKS]).warnings[0]
    assert not read_days([day + 5 for day in WEEKS], dated="start").warnings


def test_end_keeps_later_rows_out_but_for_their_spacing():
    data = read_days(WEEKS, end=MONDAY)
    assert (data.describe()["time"], period_lengths(data)) == (["2021-03-01"], {7})
    assert data.held_out[0].days.tolist() == WEEKS[1:]
    for end, words in ((3, "give a date"), ("2020-01-01", "Make it later"), ("x", "not allowed")):
        with pytest.raises(InputError, match=f"end: .*{words}"):
            read_days(WEEKS, end=end)


def test_later_rows_are_drawn_and_never_scored():
    values = noisy_cases()
    days = np.datetime64(MONDAY, "ns") + np.arange(30) * np.timedelta64(1, "D")
    short = with_table({"date": days[:20], "ill": values[:20]}, observe="I")
    whole = with_table(
        {"date": days, "ill": [*values[:20], *[4321] * 10]}, observe="I", end="2021-03-20"
    )
    first, second = (fit(each, seed=1, iterations=3, fresh=True).best for each in (short, whole))
    assert first == second
    report = Path("report.html").read_text(encoding="utf-8")
    assert "Data after end, not fitted" in report
    assert ">4,000</text>" in report


def test_an_edited_table_starts_the_fit_again():
    table = {"date": list(range(30)), "ill": list(noisy_cases())}
    before = fit(with_table(table, observe="I"), seed=1, iterations=3).best
    table["ill"][12] += 50
    again = fit(with_table(table, observe="I"), seed=1, iterations=3).best
    assert (
        before
        != again
        == fit(with_table(table, observe="I"), seed=1, iterations=3, fresh=True).best
    )


def test_a_frame_is_known_by_its_columns():
    class Frame:
        columns, shape = ("date", "ill"), (4, 2)

        def __getitem__(self, name):
            return range(4) if name == "date" else [1.243, None, np.nan, np.float32(870)]

    assert read_data(read_spec(with_table(Frame()), Flags())).series[0].values == (1.243, 870)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ([1, 2], {}, "pandas or polars"),
        ({"date": [1, 2], "ill": [1]}, {}, "same length"),
        ({"date": {0: 5}, "ill": {0: 7}}, {}, "not a column"),
        ({"date": [1, 2], "ill": [1, "a"]}, {}, "table:2: ill"),
        ({"date": [1], "ill": [1]}, {"file": "cases.csv"}, "only one"),
        ({"date": [1], "ill": [1]}, {"value": None}, "line-list"),
        ({"date": [1]}, {"layout": "line-list", "value": ["a", "b"]}, "only names"),
    ],
)
def test_a_bad_table_gets_a_remedy(table, keys, words):
    with pytest.raises(InputError, match=words):
        read_data(read_spec(with_table(table, **keys), Flags()))


@pytest.mark.parametrize(
    ("name", "label", "keys"),
    [
        ("MMWR Week", "{}", {}),
        ("week_of_year", "{}", {}),
        ("Semana Epidemiológica", "{}", {}),
        ("t", "Week {}", {}),
        ("t", "W{}", {}),
        ("t", "{}", {"weeks": "mmwr"}),
    ],
)
def test_numbered_weeks_are_weeks_however_they_are_named(name, label, keys):
    assert period_lengths(
        read_days([label.format(week) for week in range(1, 9)], name, **keys)
    ) == {7}


def test_numbered_months_are_not_silently_days():
    assert "time_unit" in read_days(list("12345"), "month").warnings[0]


def test_rows_before_the_start_do_not_decide_the_period():
    data = read_days([*range(63), *range(63, 133, 7)], start=MONDAY + timedelta(63))
    assert (period_lengths(data), data.warnings) == ({7}, ())
    assert "leaves out 63 before the start" in " ".join(data.notes)


def test_a_late_change_to_weekly_reports_gets_a_warning():
    assert "much further apart" in read_days([*range(40), 46, 53]).warnings[0]


def test_running_totals_that_are_dated_by_the_start_of_their_week():
    data = read_days(WEEKS, cumulative=True, dated="start", period=7, start=MONDAY)
    assert data.aligned_series[0].until.tolist() == [day + 6 for day in WEEKS]
    assert "true on its date" in read_days(WEEKS, "week_start", cumulative=True).warnings[-1]


def warnings_of_times(times, name="t", **keys):
    table = {name: times, "ill": [5, 3] * (len(times) // 2)}
    config = with_table(table, time=name, observe="incidence", **keys)
    return " ".join(read_data(read_spec(config, Flags())).warnings)


@pytest.mark.parametrize(("per_day", "digits"), [(6, 3), (6, 2), (3, 3), (24, 4), (8, 2)])
@pytest.mark.parametrize("count", [6, 30])
def test_rounded_parts_of_a_day_are_evenly_spaced(per_day, digits, count):
    times = [round(step / per_day, digits) for step in range(1, count + 1)]
    assert not warnings_of_times(times)
    times[3] = round(times[3] + 0.3 / per_day, digits)
    assert "its times" in warnings_of_times(times)


@pytest.mark.parametrize(("name", "unit"), [("hour", "hours"), ("Time (min)", "minutes")])
def test_times_named_for_less_than_a_day_need_their_unit(name, unit):
    assert f"named for {unit}" in warnings_of_times([1, 2, 3, 4], name)
    assert not warnings_of_times([1, 2, 3, 4], name, time_unit=1)
