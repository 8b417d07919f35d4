"""Rt and forecasts from counts alone."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from sisifo.daemon.forecast.running import ForecastRun, ForecastSettings

from renewing import (
    DELAY,
    GENERATION,
    MONDAY,
    PATHS,
    WEEKDAYS,
    column,
    cori,
    epidemic,
    gamma_days,
    quantile,
    saturday,
    seasons,
    write_daily,
    write_rows,
)

WEEKLY = "--dated", "end"
DATA = {"time": "date", "value": "cases"}


def summarise(incomplete=None, **data):
    settings = ForecastSettings(
        Path("cases.csv"), DATA | data, GENERATION, incomplete=incomplete, automatic_backtest=False
    )
    return ForecastRun(settings).run().summaries[0]


def write_weekly(counts):
    write_rows("date,cases", [(saturday(week), count) for week, count in enumerate(counts)])


@pytest.mark.slow
def test_rt_beats_coris_windows_and_its_band_is_calibrated():
    rng, days, results = np.random.default_rng(5), np.arange(20, 136), []
    for path in [*PATHS] * 2:
        truth, cases = epidemic(path, rng)
        write_daily(cases)
        times, *band = summarise(delay={"mean": DELAY[0], "sd": DELAY[1]}).rt.band
        assert (times[0], len(times)) == (str(MONDAY), len(truth))
        (low, median, high), truth = np.array(band)[:, days], truth[days]
        windows = cori(cases, gamma_days(*GENERATION))[days + DELAY[0]]
        results.append([abs(median - truth), abs(windows - truth), (low < truth) & (truth < high)])
    ours, theirs, held = np.mean(results, axis=(0, 2))
    assert ours < 0.7 * theirs
    assert 0.82 < held < 0.97


@pytest.mark.parametrize("rate", [0.05, -0.03])
@pytest.mark.parametrize("period", [1, 7])
def test_steady_growth_has_the_r_of_the_gamma_distribution(rate, period):
    daily = np.random.default_rng(1).poisson(3000 * np.exp(rate * np.arange(84)))
    (write_daily if period == 1 else write_weekly)(daily.reshape(-1, period).sum(axis=1))
    summary, (mean, sd) = summarise(dated="end"), GENERATION
    number = (1 + rate * sd**2 / mean) ** (mean / sd) ** 2
    assert summary.rt.band.median[10:] == pytest.approx(number, rel=0.04)
    assert summary.growth.median == pytest.approx(rate, abs=0.007)
    assert summary.rt.growing[-1] == pytest.approx(float(rate > 0), abs=0.02)
    ahead = summary.weeks or summary.forecast
    totals = 3000 * np.exp(rate * np.arange(84, 98)).reshape(2, 7).sum(axis=1)
    assert (ahead.at(0.025)[:2] < totals).all()
    assert (ahead.at(0.975)[:2] > totals).all()


def test_daily_counts_get_their_weekday_factors_by_default():
    write_daily(np.random.default_rng(1).poisson(2000 * np.tile(WEEKDAYS, 8)))
    summary = summarise()
    assert summary.forecast.lasts[0] == str(MONDAY + timedelta(56))
    assert summary.forecast.at(0.5)[:7] == pytest.approx(2000 * WEEKDAYS, rel=0.04)
    assert summary.weeks.at(0.5) == pytest.approx([14_000] * 4, rel=0.04)
    assert np.ptp(summarise(weekday=False).forecast.at(0.5)[:7]) < 400


def test_days_that_are_never_reported_are_not_forecast():
    counts = np.random.default_rng(1).poisson(100, 56)
    write_rows("date,cases", [(MONDAY + timedelta(d), counts[d]) for d in range(56) if d % 7 < 5])
    summary = summarise()
    assert summary.forecast.lasts[4:6] == ["2024-03-01", "2024-03-04"]
    assert summary.weeks.at(0.5)[0] == pytest.approx(500, rel=0.1)


def test_zeros_gaps_and_corrections_do_not_move_a_forecast_much():
    counts = np.random.default_rng(2).poisson(300, 70).tolist()
    write_daily(counts)
    clean = summarise()
    counts[20:24], counts[40], counts[50], counts[66] = [""] * 4, -500, 0, "NA"
    write_daily(counts)
    untidy = summarise()
    assert untidy.weeks.quantiles[0] == pytest.approx(clean.weeks.quantiles[0], rel=0.1)
    assert abs(untidy.rt.band.median - 1).max() < 0.1
    assert "leaves out 1 below 0" in " ".join(untidy.notes)


def test_no_cases_at_all_give_no_rt_and_a_forecast_of_none():
    write_weekly([0] * 20)
    summary = summarise(dated="end")
    assert (summary.rt, summary.forecast.at(0.7).max()) == (None, 0)
    assert summary.forecast.at(0.99).max() < 20
    assert "says little of Rt" in summary.warnings[0]


def test_a_wave_that_has_ended_is_not_forecast_to_explode():
    write_weekly([1, 5, 20, 80, 150, 90, 30, 8, 2, 1] + [0] * 15)
    ahead = summarise(dated="end").forecast
    assert ahead.at(0.5).max() == 0
    assert ahead.at(0.95)[0] < 5
    assert ahead.at(0.95).max() < 50


def test_running_totals_are_forecast_as_their_new_cases():
    counts = [row[2] for row in seasons(1)]
    write_weekly(counts[1:])
    from_new_cases = summarise(dated="end").forecast.quantiles
    write_weekly(np.cumsum(counts) + 10_000)
    assert np.array_equal(summarise(cumulative=True).forecast.quantiles, from_new_cases)


@pytest.mark.parametrize(("daily", "short"), [(False, [0.35]), (True, [0.5, 0.1])])
def test_an_incomplete_end_is_left_out_only_if_the_user_says_so(daily, short):
    counts = np.random.default_rng(3).poisson(1000, 42)
    counts[-len(short) :] = counts[-len(short) :] * short
    (write_daily if daily else write_weekly)(counts)
    summary, complete = summarise(dated="end"), summarise(0, dated="end")
    assert np.array_equal(summary.forecast.quantiles, complete.forecast.quantiles)
    assert daily or summary.forecast.at(0.5)[0] < 800
    explicit = summarise(len(short), dated="end")
    assert (explicit.forecast.lasts, explicit.warnings) == (summary.forecast.lasts, ())
    assert explicit.forecast.at(0.5)[0] == pytest.approx(1000, rel=0.06)


def test_revisions_show_how_complete_the_last_counts_are():
    rows, counts = [], np.random.default_rng(4).poisson(1000, 25)
    for week, count in enumerate(counts):
        shares = enumerate((0.7, 0.9, 1), week + 1)
        rows += [
            (saturday(at), saturday(week), round(share * count)) for at, share in shares if at <= 25
        ]
    write_rows("known,date,cases", rows)
    summary = summarise(dated="end", as_of="known")
    assert summary.forecast.at(0.5) == pytest.approx([1000] * 4, rel=0.06)
    assert "the last value is 70% of what it will be" in summary.notes[-1]


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [
        ([f"2023-{month:02}" for month in range(1, 13)], "2024-01-31", "2024-04-30"),
        ([f"2023-W{week}" for week in range(41, 53)], "2024-01-07", "2024-01-28"),
        ([MONDAY + timedelta(7 * week) for week in range(12)], "2024-03-31", "2024-04-21"),
        (range(1, 13), "13", "16"),
    ],
)
def test_the_reference_date_ends_the_first_period_ahead(forecast, times, first, last):
    write_rows("date,cases", zip(times, np.random.default_rng(1).poisson(300, 12), strict=True))
    rows = forecast("--horizon", 4)("forecast")
    assert (rows[0]["reference_date"], rows[-1]["target_end_date"]) == (first, last)
    assert quantile(rows) == pytest.approx([300] * 4, rel=0.15)


def test_the_tables_have_the_hubs_form_and_text_stays_text(forecast, capsys):
    names = {"01": "01", "02": "=1+1", "03": "../<b>x</b>"}
    rows = [(day, names[place], count) for day, place, count in seasons()]
    rows += [(saturday(week), "broken", "many") for week in range(30)]
    rows += [(saturday(29), "short", 5), *[(saturday(week), "late", 50) for week in range(28)]]
    write_rows("date,place,cases", rows)
    read = forecast("--by", "place", "--target", "@flu", "--horizon", 3, *WEEKLY)
    made, output = read("forecast"), capsys.readouterr().err
    assert ",".join(made[0]) == (
        "reference_date,location,horizon,target,target_end_date,output_type,output_type_id,value"
    )
    assert list(dict.fromkeys(row["location"] for row in made)) == [
        "01",
        "'=1+1",
        names["03"],
        "late",
    ]
    assert {(row["reference_date"], row["target"]) for row in made} == {
        (str(saturday(30)), "'@flu")
    }
    assert column(made[:23], "output_type_id").tolist() == [
        0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99
    ]  # fmt: skip
    values = column(made, "value").reshape(4, 3, 23)
    assert values.min() >= 0
    assert np.diff(values).min() >= 0
    assert ",".join(read("rt")[0]) == "location,date,median,low,high,growing"
    assert column(read("rt"), "growing", location="01")[-1] < 0.2
    assert "broken has no forecast" in output
    assert "short has no forecast" in output
    assert f"late: The last count is of {saturday(27)}" in output
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert ("<b>x" in page, "&lt;b&gt;x" in page, "many" in page) == (False, True, True)
    assert {path.name for path in Path().rglob("*") if path.is_dir()} == {"out"}


def test_a_location_of_a_line_list_has_zeros_where_it_has_no_rows(forecast):
    days = [(day, "on") for day in range(40)] + [(day, "over") for day in range(15)]
    days += [(38, "new"), (39, "new")]
    write_rows("date,place", [(MONDAY + timedelta(day), place) for day, place in days] * 10)
    made = forecast("--by", "place", "--layout", "line-list", "--horizon", 1)("forecast")
    assert {row["reference_date"] for row in made} == {str(MONDAY + timedelta(40))}
    assert quantile(made)[:2] == pytest.approx([10, 0], abs=1)
    assert quantile(made, 0.95, location="new") > 10


@pytest.mark.parametrize(
    ("flags", "output"),
    [
        ([], "Forecast each place with --by; choose rows, as in --where place="),
        (["--by", "region"], '--by: there is no column "region"'),
        (["--by", "date"], "--by: this is the column of times"),
        (
            ["--by", "place", "--value", "x"],
            "no place could be forecast. For 01: --value: there is",
        ),
        (["--by", "place", "--generation-time", "5"], "Write the mean and the sd"),
        (["--by", "place", "--generation-time", "0,1"], "Make the mean from 1 to 60"),
        (["--by", "place", "--horizon", 0], "0 is not allowed. Make it from 1 to 157"),
        (["--by", "place", "--delay", "900,1"], "--delay: some reports would take over 200"),
        (["--by", "place", "--backtest", "2020-01-01:2020-02-01"], "no period ends from"),
        (["--by", "place", "--backtest", "3:9"], "--backtest: give dates"),
        (["--by", "place", "--backtest", "2024-03-01"], "Write it as"),
        (["--where", "place=01", "--weekday"], "--weekday: these are not daily counts"),
        (["--where", "place=01", "--start", "2030-01-01"], "--start: every value comes before"),
        (["--where", "place=01", "--end", "2024-01-14"], "needs 3 usable counts, and this has 2"),
    ],
)
def test_bad_input_is_refused_by_its_flag(forecast, capsys, flags, output):
    write_rows("date,place,cases", seasons())
    forecast(*WEEKLY, *flags, code=2)
    assert output in capsys.readouterr().err
    assert not Path("out").exists()


def test_odd_locations_do_not_move_the_others_reference_date(forecast, capsys):
    days = {"a": range(40), "b": range(40), "weekdays": [d for d in range(40) if d % 7 < 5]}
    days |= {"stray": [*range(40), 60], "stale": range(6)}
    rows = [
        (MONDAY + timedelta(d), name, 50 * 2**d if name == "stale" else 50)
        for name, reported in days.items()
        for d in reported
    ]
    write_rows("date,place,cases", rows)
    made, output = forecast("--by", "place")("forecast"), capsys.readouterr()
    starts = {row["location"]: row["reference_date"][5:] for row in made}
    assert list(starts.values()) == ["02-10", "02-10", "02-12", "03-02", "01-07"]
    warned = [line.split(": ")[1] for line in output.err.splitlines() if "most places" in line]
    assert warned == ["stray", "stale"]
    assert "not clearly growing anywhere" in output.out


def test_a_surge_is_named_on_its_first_day_and_believed_on_its_second():
    counts = np.random.default_rng(1).poisson(5, 60).tolist()
    write_daily([*counts, 60])
    assert "given little weight: 60 for 2024-03-01" in summarise().warnings[0]
    write_daily([*counts, 60, 60])
    summary = summarise()
    assert summary.rt.growing[-1] > 0.9
    assert summary.weeks.at(0.5)[0] > 300


def test_running_totals_taken_for_counts_get_a_warning():
    totals = np.cumsum(np.arange(60.0))
    totals[30] -= 40
    write_daily(totals)
    assert "use --cumulative" in " ".join(summarise().warnings)


@pytest.mark.parametrize("source", ["out/rt.csv", "cases.csv"])
def test_a_table_of_the_users_is_not_replaced(forecast, capsys, source):
    Path("out").mkdir()
    write_weekly([5] * 9)
    content = Path("cases.csv").read_bytes()
    Path("out/rt.csv").write_bytes(content)
    forecast(source=source, code=2)
    assert "rt.csv: this is not from a forecast" in capsys.readouterr().err
    assert Path("out/rt.csv").read_bytes() == content


@pytest.mark.parametrize(
    ("times", "remedy"),
    [
        ([day / 2 for day in range(20)], "or set --time-unit."),
        ([*range(20), *range(16_000, 16_020)], "leave out the first years with --start."),
    ],
)
def test_a_remedy_for_unusable_times_names_a_flag(forecast, capsys, times, remedy):
    write_rows("date,cases", [(time, 50) for time in times])
    forecast(code=2)
    assert remedy in capsys.readouterr().err
