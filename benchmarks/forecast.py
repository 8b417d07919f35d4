"""Forecasts and Rt, on public data and on simulated epidemics. Usage: forecast.py FOLDER [part ...]

The folder has three others. flusight/ and flusight-2025/ are from the CDC's FluSight hub, for
2023-24 and 2025-26. Each has vintages.csv (as_of, date, location, value), final.csv (date,
location, value) and wis.csv (reference_date, location, horizon and a column for each model).
epiestim/ has the R package's Flu1918 and Flu2009, each as _incidence.csv (cases), _si.csv
(probability) and _rt.csv (t_end, median). Beside them are daily COVID-19 counts: italy_2020.csv
(Protezione Civile), owid_spain_2020.csv (ECDC, by Our World in Data) and ssi_test_pos_over_time.csv
(Statens Serum Institut).
"""

import csv
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path

import numpy as np

from sisifo.daemon.forecast.running import ForecastRun, ForecastSettings

from measure import command, describe_machine, finish, report, timed
from renewing import DELAY, GENERATION, PATHS, cori, epidemic, gamma_days, write_daily

DATA = Path(sys.argv[1]).absolute()
FLU = [command("sisifo-forecast"), DATA / "flusight/vintages.csv", "--jobs", 2, "--out", "."]
FLU += [
    "--time",
    "date",
    "--value",
    "value",
    "--by",
    "location",
    "--as-of",
    "as_of",
    "--dated",
    "end",
]
FLU += ["--generation-time", "3,1.5"]
KEYS = "reference_date", "location", "horizon"


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def flusight():
    for folder, target in (("flusight", 0.75), ("flusight-2025", 0.8)):
        print(folder)
        season(DATA / folder, target)


def season(folder, target):
    """Score the quantiles here, against the final counts, which the command never sees."""
    hub = rows(folder / "wis.csv")
    dates = [row["reference_date"] for row in hub]
    line = FLU[0], folder / "vintages.csv", *FLU[2:], "--fresh"
    seconds = timed(*line, "--backtest", f"{min(dates)}:{max(dates)}", pause=5)[0]
    final = {(r["date"], r["location"]): r["value"] for r in rows(folder / "final.csv")}
    forecasts = defaultdict(list)
    for row in rows("backtest-forecasts.csv"):
        forecasts[tuple(map(row.get, KEYS))].append(row)
    scores, held = [], []
    for quantile_rows in (forecasts[tuple(map(row.get, KEYS))] for row in hub):
        truth = float(final[quantile_rows[0]["target_end_date"], quantile_rows[0]["location"]])
        levels, values = np.array(
            [(r["output_type_id"], r["value"]) for r in quantile_rows], float
        ).T
        scores.append(2 * np.mean(((truth < values) - levels) * (values - truth)))
        held.append((values[6] <= truth <= values[-7], values[2] <= truth <= values[-3]))
    theirs = np.array([float(row["FluSight-baseline"]) for row in hub])
    scores, horizons = np.array(scores), np.array([int(row["horizon"]) for row in hub])
    report(f"Relative WIS of {len(hub):,} forecasts", scores.sum() / theirs.sum(), at_most=target)
    for horizon in range(4):
        chosen = horizons == horizon
        report(f"  at horizon {horizon}", scores[chosen].sum() / theirs[chosen].sum())
    coverage_50, coverage_90 = 100 * np.mean(held, axis=0)
    report("The 50% bands held", coverage_50, "%")
    report("The 90% bands held", coverage_90, "%", at_least=83)
    report("  the same", coverage_90, "%", at_most=95)
    ours = {tuple(map(row.get, KEYS)): float(row["baseline_wis"]) for row in rows("backtest.csv")}
    hub_keys = [tuple(map(row.get, KEYS)) for row in hub]
    pairs = [(ours[key], wis) for key, wis in zip(hub_keys, theirs, strict=True) if key in ours]
    report("Our baseline's WIS over the hub's", np.divide(*np.sum(pairs, axis=0)))
    report("The whole backtest", seconds, "s")


def daily():
    """Every fortnight from a series' fourth week, three weeks ahead."""
    series = {
        "Italy's cases": ("italy_2020.csv", "--time", "data", "--value", "nuovi_positivi"),
        "Spain's cases": ("owid_spain_2020.csv", "--time", "date", "--value", "new_cases"),
        "Denmark's cases": (
            "ssi_test_pos_over_time.csv",
            "--time",
            "Date",
            "--value",
            "NewPositive",
            "--end",
            "2021-01-01",
        ),
    }
    for name, (file, *columns) in series.items():
        for delay in ((), ("--delay", "8,4")):
            flags = "--generation-time", "5,2", "--horizon", 21, "--out", ".", *delay
            timed(FLU[0], DATA / file, *columns, *flags, "--backtest", "2020-03-28:2020-12-31:14")
            names = "wis", "baseline_wis", "held_90"
            wis, baseline, held = np.mean(
                [[float(r[n]) for n in names] for r in rows("backtest.csv")], axis=0
            )
            label = f"{name}, with a delay" if delay else name
            report(f"{label}: relative WIS", wis / baseline)
            report("  the 90% bands held", 100 * held, "%")


def speed():
    write_daily(epidemic("waves", np.random.default_rng(1), days=365)[1])
    line = [FLU[0], "cases.csv", "--time", "date", "--value", "cases", "--delay", "7,3"]
    timed(*line, "--generation-time", "5,2")
    report(
        "One daily series of a year", timed(*line, "--generation-time", "5,2")[0], "s", at_most=20
    )
    seconds, memory, _ = timed(*FLU, pause=0.5)
    report("One date's 53 places", seconds, "s", at_most=30)
    report("  its peak memory", memory, "MB")
    report("  its report", Path("report.html").stat().st_size / 1e6, "MB", at_most=1)


def against_cori():
    for name in ("Flu1918", "Flu2009"):
        cases, weights, theirs = (
            rows(DATA / f"epiestim/{name}_{n}.csv") for n in ("incidence", "si", "rt")
        )
        ours = cori([float(r["cases"]) for r in cases], [float(r["probability"]) for r in weights])
        gap = max(abs(ours[int(row["t_end"]) - 1] / float(row["median"]) - 1) for row in theirs)
        report(f"Our Cori's greatest gap from EpiEstim, on {name}", gap, at_most=1e-9)
    rng, shift, days = np.random.default_rng(2026), DELAY[0], np.arange(20, 136)
    data = {"time": "date", "value": "cases", "delay": {"mean": DELAY[0], "sd": DELAY[1]}}
    errors = []
    for path in PATHS:
        for first, size in [(20, 20), (200, 10), (100, 100), (50, None)] * 3:
            truth, cases = epidemic(path, rng, first=first, size=size)
            write_daily(cases)
            settings = ForecastSettings(
                Path("cases.csv"), data, GENERATION, automatic_backtest=False
            )
            _, *band = ForecastRun(settings).run().summaries[0].rt.band
            low, median, high = (each[days - len(truth)] for each in band)
            windows, truth = cori(cases, gamma_days(*GENERATION))[days + shift], truth[days]
            held = (low <= truth) & (truth <= high)
            errors.append([abs(median - truth).mean(), abs(windows - truth).mean(), held.mean()])
        ours, theirs, held = np.mean(errors[-12:], axis=0)
        report(f"R as {path}: the mean error over Cori's", ours / theirs, at_most=0.7)
        report("  the 90% band held", 100 * held, "%")
    ours, theirs, held = np.mean(errors, axis=0)
    report("All: the mean error over Cori's", ours / theirs, at_most=0.7)
    report("  the 90% band held", 100 * held, "%", at_least=82)
    report("  the same", 100 * held, "%", at_most=97)


if __name__ == "__main__":
    describe_machine()
    for part in (speed, against_cori, daily, flusight):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                part()
    finish()
