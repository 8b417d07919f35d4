import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from sisifo.calculator.observations.noise import QUANTILE_LEVELS
from sisifo.daemon import report
from sisifo.daemon.findings.forecast_summary.fitted import growth_consistent_with_rt
from sisifo.daemon.findings.forecast_summary.values import (
    Band,
    ForecastRecord,
    ForecastSkill,
    ForecastSummary,
    QuantileForecast,
    RtEstimate,
    TrendIfIncomplete,
)
from sisifo.daemon.findings.result import Interval
from sisifo.protocol.files import csv_rows

LAST = np.datetime64("2024-01-06")
RECORD = ForecastRecord(
    "2023-10-14",
    "2023-12-30",
    [
        ForecastSkill(0, 12, 6, 10, 0.5, 1, 11, 8, 14),
        ForecastSkill(1, 12, 9, 10, 0.25, 0.75, 12, 12, 16),
    ],
)


def dates(days):
    return [str(LAST + day) for day in days]


def place(location="01", rt=1.2, seed=0):
    """116 weeks of waves, which end on this Rt."""
    rng, days = np.random.default_rng(seed), np.arange(-811, 1)
    path = rt + 0.3 * np.sin(days / 40) + rng.normal(0, 0.01, len(days)) * (days < 0)
    means = 21_010 * np.exp(2 * np.cos(days[6::7] / 58) - 2)
    quantiles = 21_010 * np.exp(np.outer([0.1, 0.2, 0.3, 0.4], norm.ppf(QUANTILE_LEVELS)))
    return ForecastSummary(
        location,
        "admissions",
        times := dates(days[6::7]),
        rng.poisson(means * rng.gamma(50, 1 / 50, 116)).astype(float),
        Band(times, 0.9 * means, means, 1.1 * means),
        RtEstimate(Band(dates(days), path - 0.1, path, path + 0.1), norm.sf(1, path, 0.061)),
        Interval(*np.log([rt, rt - 0.1, rt + 0.1]) / 3),
        QuantileForecast(dates(range(1, 29, 7)), dates(range(7, 29, 7)), quantiles),
        record=RECORD,
    )


def render(summaries, failures=None):
    return report.render_forecasts(
        summaries, failures or {}, title="Flu", record=RECORD, workings=["Seed 1."], command="run"
    )


def read(rows):
    return list(csv.DictReader(io.StringIO(csv_rows(rows).decode())))


def test_the_tables_are_the_hubs_and_hold_no_formula():
    crossed = QuantileForecast(dates([1]), dates([7]), np.array([[3e-7, -1, *[2e16] * 21]]))
    summaries = [place(), replace(place("=1+1"), forecast=crossed, name="@x")]
    rows = read(report.forecast_rows(summaries))
    assert len(rows) == 5 * 23
    assert rows[23 + 11] == {
        "reference_date": "2024-01-13",
        "location": "01",
        "horizon": "1",
        "target": "admissions",
        "target_end_date": "2024-01-20",
        "output_type": "quantile",
        "output_type_id": "0.5",
        "value": "21010",
    }
    assert [row["value"] for row in rows[92:95]] == ["0", "0.0000003", "20000000000000000"]
    assert (rows[-1]["location"], rows[-1]["target"]) == ("'=1+1", "'@x")
    last = ",".join(read(report.rt_rows(summaries))[-1].values())
    assert last == "'=1+1,2024-01-06,1.2,1.1,1.3,0.99948"


def test_a_forecast_summary_in_words():
    assert report.describe_forecast_summary(place()) == [
        "The outbreak is growing. The chance of growth is over 99%.",
        "Rt, the number of people that each case infects, was 1.20 (90% interval 1.10 to 1.30) "
        "on 6 Jan 2024.",
        "At this pace, new infections double in 11 days (90% interval 7.9 to 22 days).",
        "For 7 to 13 Jan 2024, the forecast of admissions is 21,000 "
        "(90% interval 17,800 to 24,800).",
        "In past forecasts (14 Oct to 30 Dec 2023), the 90% range held the truth 21 of 24 times "
        "(88%), and the error was 25% smaller than that of assuming no change.",
    ]
    flat = replace(
        place(rt=1.01), record=ForecastRecord(1, 2, [ForecastSkill(0, 2, 1, 0, 1, 1, 1, 1, 0)])
    )
    unclear, _, pace, _, record = report.describe_forecast_summary(flat)
    assert unclear.startswith("It is not clear")
    assert "from halving in 22 days to doubling in 20 days" in pace
    assert "exactly right" in record
    assert report.describe_forecast_summary(replace(flat, chance_ended=0.8))[0].startswith(
        "The outbreak has probably ended. In 80% of"
    )
    last = ["28 Jan to 3 Feb 2024", "21,000", "16,000 to 27,500", "10,900 to 40,600"]
    assert report.weeks_table(place())[1][-1] == last


@pytest.mark.parametrize(
    ("baseline_wis", "recentred_wis", "last_value_error", "claim"),
    [(20, 50, 90, "50% smaller"), (90, 12.5, 90, "20% smaller"), (90, 90, 10, "50% larger")],
)
def test_skill_is_the_least_favourable_of_three(
    baseline_wis, recentred_wis, last_value_error, claim
):
    skill = ForecastSkill(0, 30, 10, baseline_wis, 0.5, 0.9, recentred_wis, 15, last_value_error)
    summary = replace(place(), record=RECORD._replace(skills=[skill]))
    assert f"the error was {claim} than" in report.describe_forecast_summary(summary)[-1]


def test_a_fall_that_hides_no_growth_puts_its_condition_on_the_shrinking():
    falling = replace(place(rt=0.8), if_incomplete=TrendIfIncomplete(2, 0.5))
    headline = "growing in 1 of 2 places. In 1 place it is shrinking only if the latest counts are"
    assert headline in render([falling, place("02")]).decode()


def test_growth_never_contradicts_rt():
    rng, weights = np.random.default_rng(1), np.full(2000, 1 / 2000)
    rt = rng.normal(1.2, 0.05, 2000)
    growth = growth_consistent_with_rt(
        np.log(rt) / 4 + rng.normal(0, 0.1, 2000), rt, weights, filtered=True
    )
    expected = np.log([1.118, 1.2, 1.282]) / 4
    assert (growth.low, growth.median, growth.high) == pytest.approx(expected, rel=0.1)
    assert growth_consistent_with_rt(np.full(2000, -0.01), rt, weights, filtered=False) is None
    assert (
        growth_consistent_with_rt((rt - 1.2) / 4 - 0.07, rt - 0.2, weights, filtered=True) is None
    )


@pytest.mark.slow
def test_many_places_get_one_small_overview(page, tmp_path):
    names = ["<script>alert(1)</script>", "../x", *(f"{number:02}" for number in range(51))]
    summaries = [place(name, 0.74 + index / 100, index) for index, name in enumerate(names)]
    (path := tmp_path / "many.html").write_bytes(render(summaries, {"<b>": "It has no cases."}))
    assert path.stat().st_size < 1_000_000
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(path.as_uri())
    assert "growing in 19 of 53 places, and probably growing in 3 more" in page.inner_text(".lead")
    assert page.locator(".overview td:first-child").all_inner_texts() == names[::-1]
    assert page.get_attribute(".overview tr:last-child a", "href") == "#place53"
    assert page.inner_text(".warning") == "<b>: It has no cases."
    assert page.locator("script, b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert b"<figure" not in render(summaries * 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, -3, 1e-200, 1e250, np.nan])
@pytest.mark.parametrize("time", ["0001-01-01", "9999-12-31", 7])
def test_one_odd_value_still_makes_a_page(time, value):
    values, times = np.full(1, float(value)), [time]
    band = Band(times, values, values, values)
    ahead = QuantileForecast(times, times, np.full((1, 23), value))
    summary = ForecastSummary("", "n", times, values, band, None, Interval(0, 0, 0), ahead)
    for page in (render([summary]), render([summary] * 2)):
        assert b"New infections are steady" in page
        assert not re.search(rb"\d[eE][+-]\d|\bnan\b", page)
