"""The Forecast page."""

import shlex
import tomllib
from datetime import timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from sisifo.daemon.forecast.cli import main as forecast
from sisifo.lab.pages.fitfile import FitRequest, write_fit
from sisifo.lab.pages.forecasting import ForecastPageJob, ForecastRequest
from sisifo.lab.pages.uploads import Uploads
from sisifo.protocol import InputError

from casefits import FIRST
from labs import MARKUP, click, curves, download, field, upload


def weekly(growths, weeks=8):
    rows = (
        f"{FIRST + timedelta(7 * week)},{place},{round(900 * growth**week)}\n"
        for place, growth in growths.items()
        for week in range(weeks)
    )
    return "week_start,location,admitted\n" + "".join(rows)


@pytest.mark.slow
def test_a_file_and_a_generation_time_give_each_location_its_forecast(page, lab):
    Path("my cases.csv").write_text(weekly({"01": 0.75, MARKUP: 1.4}) + f"{FIRST},East,x\n")
    page.set_viewport_size({"width": 390, "height": 800})
    upload(page, lab, "my cases.csv", "forecast")
    expect(page.locator("#forecast-notes")).to_contain_text("8 values, for the place 01")
    field(page, "Mean").fill("3")
    click(page, "Forecast")
    expect(page.get_by_role("alert")).to_contain_text("Generation time: a box is blank")
    field(page, "Standard deviation").fill("1,5")
    click(page, "Forecast")
    expect(page.get_by_role("status")).to_contain_text("The outbreak is growing")
    expect(page.locator("#forecast-overview td:first-child")).to_have_text([MARKUP, "01"])
    expect(page.locator("#forecast-failures")).to_contain_text("East has no forecast. my cases.csv")
    click(page, "01")
    expect(page.get_by_role("status")).to_contain_text("The outbreak is shrinking")
    ahead = curves(page, "#forecast-charts .chart")["Median forecast"]
    assert ahead[0] == pytest.approx(900 * 0.75**8, rel=0.2)
    assert curves(page, "[aria-label^=Rt]")["Median"][-14] == pytest.approx(0.88, abs=0.06)
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    table = download(page, "Download forecast.csv").read_text()
    _, *flags = shlex.split(page.locator("#forecast-command").inner_text())
    assert forecast([*flags, "--out", "again"]) == 0
    assert Path("again/forecast.csv").read_text() == table


@pytest.mark.parametrize(
    ("places", "weeks", "horizon", "message"),
    [(101, 3, "", "101 places"), (1, 1100, "", "over 7,693 days"), (1, 3, "61", "from 1 to 60")],
)
def test_a_forecast_past_the_limits_is_refused(places, weeks, horizon, message):
    uploads = Uploads()
    kept = uploads.add(weekly(dict.fromkeys(range(places), 1), weeks).encode(), "cases.csv", None)
    reading = {"upload": kept["upload"], "time": ["week_start"], "value": ["admitted"]}
    request = ForecastRequest(
        reading=reading, generation=("3", "1"), by="location", horizon=horizon
    )
    with pytest.raises(InputError, match=message):
        ForecastPageJob(request, uploads, Path("job"))


def test_an_upload_cannot_pass_for_a_fit_file():
    assert Uploads().add(b"t,n\n0,1\n1,2\n", "fit.TOML.csv", None)["name"] == "cases.csv"


def test_an_encoding_reaches_the_reader_the_command_and_the_fit_file():
    uploads = Uploads()
    upload_key = uploads.add(weekly({"01": 1}).encode(), "cases.csv", None, "cp1251")["upload"]
    reading = {"upload": upload_key, "time": ["week_start"], "value": ["admitted"]}
    reading |= {"encoding": "cp1251", "day_first": False}
    request = ForecastRequest(reading=reading, generation=("3", "1"))
    assert request.reading.request("admitted").encoding == "cp1251"
    command = ForecastPageJob(request, uploads, Path("job")).work()["command"]
    assert " --month-first --encoding cp1251 " in command
    fit = FitRequest(
        reading=reading, observe=["I"], keys={}, ranges={"alpha": ("0.1", "1")}, method="pso"
    )
    assert tomllib.loads(write_fit(fit, "cases.csv"))["data"]["encoding"] == "cp1251"


@pytest.mark.slow
def test_the_page_sends_its_encoding_with_the_file_and_with_each_reading(page, lab):
    Path("cases.csv").write_text(weekly({"01": 1}))
    upload(page, lab, to="forecast")
    expect(page.locator("#forecast-notes")).to_contain_text("8 values")
    box = field(page, "Code page (encoding)")
    with (
        page.expect_request("**/api/series") as series,
        page.expect_request("**/api/files/cases*") as file,
    ):
        box.fill("cp1251")
        box.blur()
    assert file.value.url.endswith("&encoding=cp1251")
    assert series.value.post_data_json["encoding"] == "cp1251"


@pytest.mark.slow
@pytest.mark.parametrize("form", ["triangle", "increments", "line list"])
def test_a_file_of_late_reports_is_forecast(page, lab, form):
    days = [FIRST + timedelta(day) for day in range(20)]
    reports = [
        (days[day], days[day + delay], count)
        for day in range(20)
        for delay, count in enumerate([12, 6, 2][: 20 - day])
    ]
    lines = {
        "triangle": ["date,d0,d1,d2", *(f"{day},12,6,2" for day in days[:-2])],
        "increments": ["date,report,new", *(",".join(map(str, row)) for row in reports)],
        "line list": ["date,report", *(f"{a},{b}" for a, b, n in reports for _ in range(n))],
    }
    lines["triangle"] += [f"{days[-2]},12,6,", f"{days[-1]},12,,"]
    Path("late.csv").write_text("\n".join(lines[form]))
    upload(page, lab, "late.csv", "forecast")
    if form == "line list":
        page.locator("#forecast-layout").select_option("line-list")
    if form != "triangle":
        page.locator("#forecast-as-of").select_option("report")
    if form == "increments":
        expect(page.get_by_role("alert")).to_contain_text("increments = true")
        page.locator("#forecast-increments").select_option("true")
    expect(page.locator("#forecast-notes")).to_contain_text("20 values")
    (values,) = curves(page, "#forecast-data").values()
    assert values[-3:] == [20, 18, 12]
    field(page, "Mean").fill("3")
    field(page, "Standard deviation").fill("1")
    click(page, "Forecast")
    flags = {
        "triangle": "--layout triangle",
        "increments": "--as-of report --increments",
        "line list": "--layout line-list --as-of report",
    }
    expect(page.locator("#forecast-command")).to_contain_text(flags[form])
