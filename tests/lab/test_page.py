import csv
import json
import tomllib
import zipfile
from pathlib import Path

import pytest
from playwright.sync_api import expect

from sisifo.calculator import simulate
from sisifo.calculator.cli import main as calculate
from sisifo.daemon import fit

from casefits import TRUTH, noisy_cases, truth, write_cases
from helpers import problem_text, read_json
from labs import MARKUP, choose, click, curves, download, field, upload

SIR = {"model": "compartments", "t": 100, "susceptible": 990, "infected": 10, "gamma": 0.2}


def r0_is(page, value):
    expect(page.locator("#explore-figures")).to_contain_text(f"R0 = {value}")


def test_explore_change_pin_share_and_download(page, lab):
    page.goto(lab)
    r0_is(page, 2.5)
    expect(page.locator("#explore-rules")).to_contain_text("dI/dt = alpha·S·I/N")
    click(page, "Pin this run")
    field(page, "alpha").fill("0,8")
    r0_is(page, 4)
    field(page, "Log scale").check()
    drawn, wanted = curves(page), simulate(SIR | {"alpha": 0.8}).counts[:, 1].tolist()
    assert drawn["I"] == wanted
    assert drawn["I, pinned"] == simulate(SIR | {"alpha": 0.5}).counts[:, 1].tolist()
    expect(page.locator("#explore-views .js-plotly-plot")).to_have_count(3)
    assert download(page, "Image").read_bytes().startswith(b"\x89PNG")
    table = download(page, "CSV").read_text()
    assert calculate([str(download(page, ".pro")), "--csv", "again.csv"]) == 0
    assert Path("again.csv").read_text() == table
    link = page.url
    page.goto("about:blank")
    page.goto(link)
    assert curves(page)["I"] == wanted
    expect(field(page, "Log scale")).to_be_checked()


@pytest.mark.slow
def test_a_wrong_value_is_marked_and_the_chart_stays(page, lab):
    page.goto(lab)
    before = curves(page)
    for value, reason in (("-1", "from 0"), (MARKUP, MARKUP)):
        field(page, "alpha").fill(value)
        expect(page.locator("#explore-form-alpha-error")).to_contain_text(reason)
    expect(field(page, "alpha")).to_have_attribute("aria-invalid", "true")
    assert curves(page) == before


@pytest.mark.slow
def test_a_late_answer_never_overwrites_a_newer_one(page, lab):
    page.goto(lab)
    r0_is(page, 2.5)
    held = []
    page.route("**/api/run", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/run"):
        field(page, "alpha").fill("0.6")
    field(page, "alpha").fill("1")
    page.evaluate("seen = []; window['explore-chart'].on('plotly_react', e => seen.push(1)); 0")
    held[0].continue_()
    r0_is(page, 5)
    assert page.evaluate("seen.length") == 1


@pytest.mark.slow
def test_a_random_method_brings_a_seed_and_a_band(page, lab):
    page.goto(lab)
    r0_is(page, 2.5)
    expect(field(page, "generador")).to_be_hidden()
    choose(page, "method", "binomial")
    field(page, "generador").fill("4")
    expect(page.locator("#explore-caption")).to_contain_text("seed 4, over the 90% band of 5 runs")
    wanted = simulate(SIR | {"alpha": 0.5, "method": "binomial", "generador": 4})
    assert curves(page)["I"] == wanted.counts[:, 1].tolist()


@pytest.mark.slow
def test_a_heavy_run_shows_progress_and_can_be_stopped(page, lab):
    page.goto(f"{lab}#explore?model=automaton&t=5000&side=800&runs=20")
    expect(page.get_by_role("progressbar")).to_be_visible()
    click(page, "Stop")
    expect(page.get_by_role("alert")).to_have_text("Stopped.")
    choose(page, "Example", "automaton/dense")
    first = page.locator(".film img").get_attribute("src")
    click(page, "Play")
    expect(page.locator(".film img")).not_to_have_attribute("src", first)
    assert "symptomatic, from" in curves(page)


@pytest.mark.slow
def test_a_solution_is_opened_and_its_keys_replay_it(page, lab):
    Path("town.pro").write_text(problem_text())
    assert calculate(["town.pro"]) == 0
    page.goto(lab)
    page.locator("#explore input[type=file]").set_input_files("town.sol")
    expect(page.locator("#explore-caption")).to_contain_text("From town.sol")
    opened = curves(page)["I"]
    field(page, "runs").fill("2")
    expect(page.locator("#explore-caption")).to_contain_text("seed 7, over the 90% band of 2 runs")
    assert curves(page)["I"] == opened


@pytest.mark.slow
def test_a_file_of_states_is_fitted_with_no_choices_and_the_toml_repeats_it(page, lab):
    rows = (f"{t},{s:.4f},{i:.4f}\n" for t, (s, i, _) in enumerate(truth().counts))
    Path("datos año.csv").write_text("t,S,I\n" + "".join(rows))
    upload(page, lab, "datos año.csv")
    assert curves(page, "#fit-data")["I"][0] == 3
    for model in ("automaton", "best"):
        choose(page, "Model to fit", model)
    choose(page, "Method", "least-squares")
    click(page, "Start the fit")
    expect(page.get_by_role("status")).to_contain_text("The best model is SIR")
    found = read_json(download(page, "Download fit.json"))["best"]["parameters"]
    assert found == pytest.approx(TRUTH | {"infected": 3}, rel=1e-3)
    assert "Structures" in download(page, "Download report.html").read_text(encoding="utf-8")
    assert fit(download(page, "Download fit.toml")).best.parameters == found


@pytest.mark.slow
def test_columns_are_confirmed_and_names_stay_text(page, lab):
    write_cases(noisy_cases(), header=f"date,{MARKUP}")
    upload(page, lab)
    choose(page, "Series 1 counts", "I")
    field(page, "fit population").uncheck()
    field(page, "population").fill("1000")
    field(page, "gamma min").fill("9")
    click(page, "Start the fit")
    expect(page.locator("#fit-form-gamma-error")).to_contain_text("Swap them")
    field(page, "gamma min").fill("0.05")
    choose(page, "Method", "abc")
    choose(page, "Noise", "rmse")
    click(page, "Start the fit")
    cells = page.locator("#fit-result tr", has_text="transmission rate").locator("td")
    low, high = map(float, cells.nth(2).inner_text().split(" to "))
    assert 0.8 < low < TRUTH["alpha"] < high < 1
    assert page.locator("#fit-charts .ytitle").text_content() == MARKUP
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_bayes_takes_a_prior_and_a_drift_and_shows_rt(page, lab):
    write_cases([*truth(13).counts[:, 1].round(), -99])
    upload(page, lab)
    expect(page.locator("#fit-status [role=alert]:visible, #fit-notes .note").first).to_be_visible()
    page.locator("#fit-reading-options").evaluate("box => box.open = true")
    field(page, "Marks for no value (missing)").fill("-99")
    choose(page, "Series 1 counts", "I")
    field(page, "Marks for no value (missing)").blur()
    expect(page.locator("#fit-notes")).to_contain_text("14 values")
    expect(page.locator("#fit-score")).to_have_value("negbin")
    for name, value in {"population": "1000", "infected": "3", "gamma": "0.25"}.items():
        field(page, f"fit {name}").uncheck()
        field(page, name).fill(value)
    choose(page, "alpha prior", "lognormal")
    field(page, "alpha drifts").check()
    field(page, "alpha median").fill("1")
    field(page, "Seed").fill("1")
    click(page, "Start the fit")
    expect(page.locator("#fit-form-alpha-error")).to_contain_text("blank")
    field(page, "alpha sd of the log").fill("0,5")
    click(page, "Start the fit")
    expect(page.get_by_role("status")).to_contain_text("The sampler converged")
    tables = tomllib.loads(download(page, "Download fit.toml").read_text())
    prior = {"prior": {"lognormal": [1, 0.5]}, "drift": True}
    assert (tables["fit"]["seed"], tables["data"]["missing"]) == (1, ["-99"])
    assert tables["model"]["alpha"] == {"min": 0.001, "max": 5} | prior
    rt = curves(page, "#fit-charts [aria-label^=Rt]")
    median = next(values for name, values in rt.items() if "median" in name.lower())
    assert median[0] == pytest.approx(TRUTH["alpha"] / TRUTH["gamma"], rel=0.2)


@pytest.mark.slow
def test_a_serosurvey_is_fitted_under_an_exponential_prior(page, lab):
    recovered = simulate(SIR | {"alpha": 0.5}).counts[:, 2]
    rows = [
        f"{day},{recovered[day] * (200 + day) / 1000:.0f},{200 + day}" for day in range(0, 50, 5)
    ]
    Path("cases.csv").write_text("\n".join(["day,positive,tested", *rows]))
    upload(page, lab)
    choose(page, "Series 1 counts", "R")
    for name, value in {"population": "1000", "infected": "10", "gamma": "0.2"}.items():
        field(page, f"fit {name}").uncheck()
        field(page, name).fill(value)
    choose(page, "alpha prior", "exponential")
    field(page, "alpha mean").fill("0,7")
    expect(field(page, "Tested")).to_be_hidden()
    choose(page, "Noise", "binomial")
    click(page, "Start the fit")
    expect(page.locator("#fit-status")).to_contain_text("Tested: the box is blank")
    field(page, "Tested").fill("tested")
    field(page, "Out of").fill("1000")
    field(page, "Seed").fill("1")
    click(page, "Start the fit")
    expect(page.get_by_role("status")).to_contain_text("The sampler converged")
    tables = tomllib.loads(download(page, "Download fit.toml").read_text())
    assert tables["model"]["alpha"]["prior"] == {"exponential": 0.7}
    assert (tables["data"]["trials"], tables["data"]["scale"]) == ("tested", 0.001)
    median = page.locator("#fit-result tr", has_text="alpha").locator("td").nth(1).inner_text()
    assert float(median) == pytest.approx(0.5, rel=0.03)


@pytest.mark.slow
def test_a_fit_shows_its_progress_and_is_stopped(page, lab):
    noisy_cases()
    upload(page, lab)
    choose(page, "Model to fit", "automaton")
    click(page, "Start the fit")
    assert "Best run" in curves(page, "#fit-charts .chart")
    click(page, "Stop")
    expect(page.locator("#fit-result")).to_contain_text("Stopped early")


@pytest.mark.slow
def test_a_bad_upload_names_its_line_and_an_ambiguity_can_be_settled(page, lab):
    Path("cases.csv").write_text("date,n\n2020-03-01,1\n2020-03-02,x7\n2020-03-03,4\n")
    upload(page, lab)
    expect(page.get_by_role("alert")).to_contain_text("cases.csv:3")
    Path("odd.csv").write_text("date,n\n03/04/2020,1\n04/04/2020,2\n05/04/2020,4\n")
    upload(page, lab, "odd.csv")
    expect(page.get_by_role("alert")).to_contain_text("day_first")
    choose(page, "Dates (day_first)", "day first")
    expect(page.locator("#fit-notes")).to_contain_text("3 values")
    Path("weeks.csv").write_text("year,week,n\n2020,53,11\n2021,1,12\n")
    upload(page, lab, "weeks.csv")
    expect(page.locator("#fit-notes")).to_contain_text("2 values")
    assert curves(page, "#fit-data") == {"n": [11, 12]}
    field(page, "population max").fill("100,000")
    click(page, "Start the fit")
    expect(page.locator("#fit-form-population-error")).to_contain_text("thousands mark")


@pytest.mark.slow
def test_wide_files_and_line_lists_are_read(page, lab):
    Path("cases.csv").write_text("zone,2020-03-01,2020-03-02\nEast,4,9\n")
    upload(page, lab)
    expect(page.locator("#fit-notes")).to_contain_text("2 values")
    assert curves(page, "#fit-data") == {"cases": [4, 9]}
    Path("list.csv").write_text("id,onset\n1,2020-03-01\n2,2020-03-03\n3,2020-03-03\n")
    upload(page, lab, "list.csv")
    expect(page.get_by_role("alert")).to_contain_text("line-list")
    choose(page, "Rows (layout)", "one for each case")
    expect(page.locator("#fit-notes")).to_contain_text("3 values")
    assert curves(page, "#fit-data") == {"cases": [1, 0, 2]}


@pytest.mark.slow
def test_a_sweep_is_counted_saved_run_and_packed(page, lab):
    Path("town.pro").write_text(problem_text())
    page.goto(f"{lab}#sweep")
    page.locator("#sweep-picker input").set_input_files("town.pro")
    expect(field(page, "nodos")).to_have_value("5000")
    for name, texts in {"k": ("8", "12", "x"), "beta": ("0.01", "2", "0.01")}.items():
        for end, text in zip(("from", "to", "step"), texts, strict=True):
            field(page, f"{name} {end}").fill(text)
    expect(page.locator("#sweep-form-beta-error")).to_contain_text("from 0 to 1")
    expect(page.locator("#sweep-form-k-error")).to_contain_text("step")
    field(page, "k step").fill("2")
    field(page, "beta to").fill("0.04")
    expect(page.get_by_role("status")).to_have_text("12 problems")
    saved = download(page, "Save the table")
    page.reload()
    saved.write_text(json.dumps(read_json(saved)), encoding="utf-16")
    page.get_by_label("Load a saved table").set_input_files(saved)
    expect(page.get_by_role("status")).to_have_text("12 problems")
    click(page, "Run the sweep")
    assert list(curves(page, "#sweep-chart").values()) == [[0.01, 0.02, 0.03, 0.04]]
    assert (
        len(list(csv.DictReader(download(page, "Download sweep.csv").read_text().splitlines())))
        == 12
    )
    with zipfile.ZipFile(download(page, "Download the .pro files")) as packed:
        assert {b"k=12;", b"beta=0.04;"} < set(packed.read("town000011.pro").split())


@pytest.mark.slow
def test_it_works_by_keyboard_and_every_input_has_a_label(page, lab):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(lab)
    r0_is(page, 2.5)
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.id") == "explore-form-gamma":
            break
    page.keyboard.type("0.25")
    r0_is(page, "2c")
    noisy_cases()
    upload(page, lab)
    expect(field(page, "alpha min")).to_be_visible()
    for name in ("Write", "Sweep", "Help", "Forecast", "Explore", "Fit"):
        page.get_by_role("link", name=name).press("Enter")
        expect(page.get_by_role("region", name=name)).to_be_visible()
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    unnamed = "all => all.filter(each => !each.labels.length && !each.ariaLabel).length"
    assert page.eval_on_selector_all("input, select", unnamed) == 0
