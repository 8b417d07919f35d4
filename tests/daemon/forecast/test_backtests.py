import logging
import re
import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from sisifo.daemon.forecast.cli import main
from sisifo.daemon.forecast.counts import forecaster
from sisifo.daemon.forecast.folder import default_folder

from cluster import Cluster
from helpers import read_json
from renewing import column, quantile, saturday, seasons, write_rows

PLACES = "--by", "place", "--dated", "end"
HEADER = "date,place,cases"
MODEL = """[model]
model = "renewal"
R = { min = 0.5, max = 2 }
infected = { min = 1, max = 1000, log = true }
generation_mean = 5
generation_sd = 2
[data]
file = "cases.csv"
time = "date"
value = "cases"
observe = "incidence"
dated = "end"
[fit]
score = "poisson"
"""


def span(first, last):
    return "--backtest", f"{saturday(first)}:{saturday(last)}"


def interval_score(values, truth):
    """As Bracher and others define it, by intervals."""
    alphas, total = [0.02, 0.05, *np.arange(1, 10) / 10], abs(truth - values[11]) / 2
    for alpha, low, high in zip(alphas, values, values[::-1], strict=False):
        total += alpha / 2 * (high - low) + max(low - truth, 0) + max(truth - high, 0)
    return total / 11.5


def test_the_scores_are_those_of_the_forecasts_and_beat_the_baseline(forecast):
    write_rows(HEADER, rows := seasons())
    read = forecast(*PLACES, *span(14, 28))
    scores, made = read("backtest"), read("backtest-forecasts")
    assert (
        ",".join(scores[0])
        == "reference_date,location,horizon,truth,wis,baseline_wis,held_50,held_90"
    )
    assert len(scores) == 3 * (15 * 4 - 3)
    truths = {(str(day), place): count for day, place, count in rows}
    for row in scores[::7]:
        keys = {key: row[key] for key in ("reference_date", "location", "horizon")}
        values = column(made, "value", **keys)
        (end,) = {r["target_end_date"] for r in made if keys.items() <= r.items()}
        truth = truths[end, row["location"]]
        assert float(row["truth"]) == truth
        assert float(row["wis"]) == pytest.approx(interval_score(values, truth), abs=1e-3)
        held = values[6] <= truth <= values[16], values[2] <= truth <= values[20]
        assert (int(row["held_50"]), int(row["held_90"])) == held
    assert column(scores, "wis").sum() < 0.8 * column(scores, "baseline_wis").sum()
    assert "held the truth" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_baseline_is_the_last_value_spread_by_past_changes(forecast):
    write_rows("date,cases", [(saturday(week), 100 + 10 * (week % 2)) for week in range(12)])
    scores = forecast("--dated", "end", "--horizon", 2, *span(10, 10))("backtest")
    one = [100] * 11 + [110] + [120] * 11
    first, second = column(scores, "baseline_wis")
    assert first == pytest.approx(interval_score(one, 100), abs=0.01)
    # After two steps, the quartiles stand just where the distribution jumps.
    ends = [interval_score([90] * n + [110] * (23 - 2 * n) + [130] * n, 110) for n in (6, 7)]
    assert ends[0] - 0.01 < second < ends[1] + 0.01


@pytest.mark.parametrize("dated", ["start", "end"])
@pytest.mark.slow
def test_what_came_on_or_after_a_reference_date_changes_nothing(forecast, dated):
    """Nor does what became known later. It is the forecast that the data of the time would give."""
    back = timedelta(6 if dated == "start" else 0)
    reference = saturday(20)
    rows = [[day + timedelta(7), day - back, place, count] for day, place, count in seasons()]
    then = [row for row in rows if row[0] <= reference]
    later = [[known, day, place, 9 * count + 1] for known, day, place, count in rows[len(then) :]]
    revised = [[reference + timedelta(1), day, place, 0] for _, day, place, _ in then]
    early = [[reference, reference - back, "01", 5000]]
    new = [[row[0], row[1], "00", 7] for row in later[::3]]
    flags = "--by", "place", "--dated", dated, "--as-of", "known"
    made = []
    for vintage_rows in (rows, [*new, *later[3:], *revised, *early, *then[::-1]], then):
        write_rows(f"known,{HEADER}", vintage_rows)
        read = forecast(*flags, *span(20, 20), "--fresh")
        made.append(sorted(map(str, read("backtest-forecasts"))))
    assert made[0] == made[1] == made[2] == sorted(map(str, read("forecast")))
    assert len(made[0]) == 3 * 4 * 23
    then[-1][-1] += 50
    write_rows(f"known,{HEADER}", then)
    assert sorted(map(str, forecast(*flags, *span(20, 20))("backtest-forecasts"))) != made[0]


@pytest.mark.slow
def test_an_interrupted_backtest_goes_on_to_the_same_answer(forecast, monkeypatch, caplog):
    write_rows(HEADER, seasons(places=9, weeks=16))
    flags = *PLACES, *span(6, 14), "--incomplete", 0
    whole, solve, sizes = forecast(*flags, out="whole"), forecaster.solve_estimates, []

    def interrupted(cases, *others):
        sizes.append(len(cases))
        if len(sizes) == 3:
            raise KeyboardInterrupt
        return solve(cases, *others)

    monkeypatch.setattr(forecaster, "solve_estimates", interrupted)
    forecast(*flags, code=130)
    with caplog.at_level(logging.INFO):
        read = forecast(*flags, "--jobs", 1)
    assert sizes == [9, 54, 27, 9, 0, 27]
    assert (read("backtest"), read("rt")) == (whole("backtest"), whole("rt"))


@pytest.mark.parametrize("way", ["server", "folders"])
@pytest.mark.slow
def test_a_server_gives_the_local_answer(forecast, tmp_path, way):
    write_rows(HEADER, seasons(places=2, weeks=12))
    local = forecast(*PLACES, *span(9, 10), out="local")
    with Cluster(tmp_path) as cluster:
        cluster.start().worker()
        where = [cluster.address] if way == "server" else ["Problemas", "Soluciones"]
        columns = "--time", "date", "--value", "cases", "--generation-time", "5,2"
        line = "cases.csv", *columns, *PLACES, *span(9, 10), "--out", "far", f"--{way}", *where
        assert cluster.run("sisifo-forecast", *line)[0] == 0
    for name in ("rt.csv", "forecast.csv", "backtest.csv"):
        assert Path("far", name).read_bytes() == Path("local", name).read_bytes()
    assert len(local("backtest")) == 10


def growing(factor=1):
    means = 200 * 1.2 ** np.arange(12) * np.where(np.arange(12) < 9, 1, factor)
    return [
        (saturday(w), name, round(k * m))
        for w, m in enumerate(means)
        for k, name in ((1, "a"), (2, "../b"))
    ]


@pytest.mark.slow
def test_a_fit_toml_is_forecast_and_scored_by_its_own_model(forecast, caplog):
    Path("fit.toml").write_text(MODEL)
    write_rows(HEADER, growing())
    flags = "--by", "place", "--horizon", 2, *span(9, 9)
    read = forecast(*flags, source="fit.toml")
    assert quantile(read("forecast"), location="a") == pytest.approx(
        200 * 1.2 ** np.array([12, 13]), rel=0.04
    )
    past, scores = read("backtest-forecasts"), read("backtest")
    assert quantile(past) == pytest.approx(column(scores, "truth"), rel=0.04)
    assert column(scores, "wis").sum() < 0.2 * column(scores, "baseline_wis").sum()
    assert [path.name[:2] for path in sorted(Path("out/fits").iterdir())] == ["a-", "b-"]
    write_rows(HEADER, growing(5))
    with caplog.at_level(logging.INFO):
        assert forecast(*flags, source="fit.toml")("backtest-forecasts") == past
    assert "2 past forecasts were kept" in caplog.text
    shutil.rmtree("out")
    assert forecast(*flags, source="fit.toml")("backtest-forecasts") == past


@pytest.mark.slow
def test_one_fit_gets_its_own_report_with_the_record(forecast):
    Path("fit.toml").write_text(MODEL)
    write_rows("date,cases", [row[::2] for row in growing()[::2]])
    assert len(forecast(*span(10, 10), source="fit.toml")("forecast")) == 4 * 23
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert ("held the truth 2 of 2" in page, "reproduction number" in page) == (True, True)
    assert Path("out/fit.json").exists()


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("cases.csv", "cases-forecast"),
        ("cases.north.csv", "cases.north-forecast"),
        ("cases.2024.CSV.gz", "cases.2024-forecast"),
        ("cases.north", "cases.north-forecast"),
        ("fit.v2.toml.txt", "fit.v2-forecast"),
    ],
)
def test_a_forecasts_folder_has_all_of_its_files_name(name, folder):
    assert default_folder(Path("data", name)) == Path("data", folder)


def test_past_forecasts_are_found_where_the_second_release_kept_them(forecast, caplog):
    write_rows(HEADER, seasons(places=2, weeks=12))
    forecast(*PLACES, *span(9, 9), out="cases-forecast")
    Path("cases.csv").rename("cases.north.csv")
    flags = "--time", "date", "--value", "cases", "--generation-time", "5,2", *PLACES, *span(9, 9)
    with caplog.at_level(logging.INFO):
        assert main(["cases.north.csv", *map(str, flags)]) == 0
    assert "2 past forecasts were kept" in caplog.text
    assert Path("cases.north-forecast/backtest.csv").exists()


@pytest.mark.parametrize(
    ("flags", "key", "method"),
    [((), "", "bayes"), (("--method", "pso"), "", "pso"), ((), 'method = "pso"', "pso")],
)
def test_a_method_that_is_named_is_used_even_if_it_is_a_fits_default(forecast, flags, key, method):
    Path("fit.toml").write_text(MODEL + key)
    write_rows("date,cases", [row[::2] for row in growing()[::2]])
    # The sampler needs its whole default budget to converge.
    budget = ("--budget", 2000) if method == "pso" else ()
    forecast(*flags, *budget, source="fit.toml")
    assert read_json("out/fit.json")["method"] == method
    # The report's command must repeat the fit, and pso-daemon's own default is pso.
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert ("--seed 1 --method bayes" in page) == (method == "bayes")


@pytest.mark.parametrize("first", ["cases.csv", "cases.toml"])
def test_files_that_differ_only_in_format_do_not_replace_each_others_forecast(capsys, first):
    for name in ("cases.csv", "cases.csv.txt"):
        write_rows("date,cases", [row[::2] for row in growing()[::2]], name)
    Path("cases.toml").write_text(MODEL + 'method = "pso"\niterations = 5\n')
    flags = ["--time", "date", "--value", "cases", "--generation-time", "5,2"]
    first_command = [first] if first.endswith(".toml") else [first, *flags]
    assert main(first_command) == main(first_command) == 0
    table = Path("cases-forecast/forecast.csv").read_bytes()
    assert main(["cases.csv.txt", *flags, "--horizon", "1"]) == 0
    assert f"has the forecast of {first}, so" in capsys.readouterr().err
    assert Path("cases-forecast/forecast.csv").read_bytes() == table
    assert Path("cases.csv.txt-forecast/forecast.csv").read_bytes() != table


@pytest.mark.parametrize(
    ("source", "key", "flags", "name"),
    [
        ("cases.csv", "", ("--as-of", "known"), "--as-of"),
        ("fit.toml", "", ("--as-of", "known"), "--as-of"),
        ("fit.toml", 'as_of = "known"\n', (), "as_of"),
        ("fit.toml", 'as_of = "known"\n', ("--by", "place"), "as_of"),
    ],
)
def test_as_of_is_named_as_it_was_given(forecast, capsys, source, key, flags, name):
    Path("fit.toml").write_text(MODEL.replace("[fit]", f'{key}[fit]\nmethod = "pso"'))
    write_rows(f"known,{HEADER}", [(week, *row) for week, row in enumerate(growing()[::2])])
    forecast(*flags, *span(9, 9), source=source, code=2)
    assert re.search(f"(^| ){name}: a backtest needs this column", capsys.readouterr().err)


@pytest.mark.parametrize(
    "flag", ["--weekday", "--no-weekday", "--month-first", "--encoding=cp1251"]
)
def test_a_case_files_flag_is_refused_by_name_beside_a_fit_toml(forecast, capsys, flag):
    Path("fit.toml").write_text(MODEL)
    forecast(flag, source="fit.toml", code=2)
    assert f"{flag.partition('=')[0]}: this goes with a case file" in capsys.readouterr().err
