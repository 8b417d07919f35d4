"""What the command claims, and the conditions that it puts beside a claim."""

import html
import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gamma

from sisifo.daemon.forecast.running import ForecastRun, ForecastSettings

from renewing import GENERATION, WEEKDAYS, column, quantile, saturday, write_daily, write_rows

PLACES = "--by", "place", "--dated", "end"
CONDITION = "if the latest counts are complete"


def headline():
    page = Path("out/report.html").read_text(encoding="utf-8")
    return html.unescape(re.search('class="lead"><p>(.*?)</p>', page)[1])


@pytest.mark.parametrize("mean_delay", [2, 6])
def test_growth_that_late_reports_hide_is_in_the_headline(forecast, capsys, mean_delay):
    days = np.arange(60)
    reported = gamma.cdf(60 - days, 2, scale=mean_delay / 2)
    write_daily(np.random.default_rng(1).poisson(300 * np.exp(0.02 * days) * reported))
    forecast()
    first_line = capsys.readouterr().out.splitlines()[0]
    assert first_line == headline()
    assert first_line.startswith(f"The outbreak is shrinking, {CONDITION}.")
    assert "--as-of" in first_line
    trend, count = re.search(r"the trend is ([a-z ]+)\..*--incomplete (\d+),", first_line).groups()
    forecast("--incomplete", count)
    verdict = "It is not clear" if trend == "unclear" else f"The outbreak is {trend}."
    assert headline().startswith(verdict)
    forecast("--incomplete", 0)
    assert headline().startswith("The outbreak is shrinking. The chance")


@pytest.mark.parametrize(("rate", "trend"), [(-0.03, "shrinking"), (0.03, "growing")])
def test_a_steady_trend_has_no_condition(forecast, rate, trend):
    write_daily(np.random.default_rng(1).poisson(2000 * np.exp(rate * np.arange(50))))
    forecast()
    assert headline().startswith(f"The outbreak is {trend}. The chance")


def test_a_fall_in_every_place_is_used(forecast, capsys):
    means = 100 * 1.3 ** np.arange(12)
    means[-1] = 0.5 * means[-2]
    counts = np.random.default_rng(1).poisson(means, (3, 12))
    rows = [(saturday(w), place, counts[place, w]) for place in range(3) for w in range(12)]
    write_rows("date,place,cases", rows)
    read = forecast(*PLACES)
    assert (quantile(read("forecast"), horizon=0) < counts[:, -2]).all()
    assert (column(read("rt"), "growing", date=saturday(11)) < 0.25).all()
    assert capsys.readouterr().out.startswith(headline())
    assert f"not clearly growing anywhere, {CONDITION}" in headline()
    assert "another in 3 places, and growing or probably so in 3" in headline()
    assert "--incomplete 1," in headline()
    assert Path("out/report.html").read_text(encoding="utf-8").count(", if complete<") == 3


@pytest.mark.parametrize("has_revisions", [False, True])
def test_only_earlier_vintages_settle_a_fall(forecast, has_revisions):
    counts = [*np.rint(100 * 1.3 ** np.arange(11)), 700]
    known = range(1, 13) if has_revisions else [12] * 12
    rows = zip(map(saturday, known), map(saturday, range(12)), counts, strict=True)
    write_rows("known,date,cases", rows)
    forecast("--dated", "end", "--as-of", "known")
    assert (CONDITION in headline()) != has_revisions


def claimed_error(output):
    percent, side = re.search(r"the error was (\d+)% (smaller|larger)", output).groups()
    return 1 + int(percent) / 100 * (1 if side == "larger" else -1)


def test_old_waves_do_not_flatter_a_forecast_of_a_random_walk(forecast, capsys):
    """Nothing beats the last value of a random walk."""
    wave = 100 + 20_000 * np.exp(-(((np.arange(30) - 15) / 5) ** 2))
    walk = 200 + np.cumsum(np.random.default_rng(1).normal(0, 8, 40))
    counts = np.rint([*wave, *walk])
    write_rows("date,cases", zip(map(saturday, range(70)), counts, strict=True))
    read = forecast(
        "--dated", "end", "--horizon", 1, "--backtest", f"{saturday(50)}:{saturday(69)}"
    )
    scores, output = read("backtest"), capsys.readouterr().out
    assert column(scores, "wis").sum() < 0.3 * column(scores, "baseline_wis").sum()
    median_error = abs(quantile(read("backtest-forecasts")) - counts[50:]).sum()
    by_medians = median_error / abs(np.diff(counts[49:])).sum()
    assert claimed_error(output) >= by_medians - 0.005 > 0.9
    assert f" {claimed_error(output):.2f}\nOld waves" in output


def test_a_weekly_pattern_is_no_skill():
    write_daily(np.random.default_rng(1).poisson(2000 * np.tile(WEEKDAYS, 10)))
    settings = ForecastSettings(Path("cases.csv"), {"time": "date", "value": "cases"}, GENERATION)
    _, _, wis, baseline_wis, _, _, recentred_wis, *_ = np.sum(
        ForecastRun(settings).run().record.skills, axis=0
    )
    assert wis < 0.5 * baseline_wis
    assert wis > 0.8 * recentred_wis


@pytest.mark.parametrize(
    ("time", "step", "flags", "is_guess"),
    [
        ("date", 7, ("--where", "place=a"), True),
        ("date", 7, ("--by", "place"), True),
        ("date", 7, ("--by", "place", "--dated", "start"), False),
        ("week_ending", 7, ("--by", "place"), False),
        ("date", 1, ("--by", "place"), False),
    ],
)
def test_a_guess_at_the_dates_stands_beside_the_answer(
    forecast, capsys, time, step, flags, is_guess
):
    days = [saturday(0) + timedelta(1 + step * index) for index in range(6)]
    write_rows(f"{time},place,cases", [(day, place, 50) for day in days for place in "ab"])
    forecast(*flags, time=time)
    page = Path("out/report.html").read_text(encoding="utf-8")
    for answer in (capsys.readouterr().out, re.search('class="lead">(.*?)</div>', page)[1]):
        assert ("start its 7 days. If it ends them, set --dated end" in answer) == is_guess
