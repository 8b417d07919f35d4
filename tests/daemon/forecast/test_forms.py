"""A file can say in four ways when its counts became known, and they give one forecast."""

import csv
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sisifo.daemon.forecast.cli import main

DAYS, SHARES = 50, (0.3, 0.4, 0.2, 0.1)
FLAGS = {
    "totals": "--value n --as-of report",
    "increments": "--value n --as-of report --increments",
    "triangle": "--value n --layout triangle",
    "line-list": "--value n --as-of report --layout line-list",
}


def day(number):
    return date(2025, 1, 6) + timedelta(number)


def write_forms():
    means = np.outer(40 * 1.02 ** np.arange(DAYS), SHARES)
    drawn = np.random.default_rng(1).poisson(means) + 1
    rows = {form: ["date,report,n"] for form in FLAGS}
    rows |= {"triangle": ["date,d0,d1,d2,d3"], "line-list": ["date,report"]}
    for onset, counts in enumerate(drawn):
        known = counts[: DAYS - onset]
        cells = [*map(str, known), *[""] * (len(SHARES) - len(known))]
        rows["triangle"].append(",".join([str(day(onset)), *cells]))
        for delay, count in enumerate(known):
            dates = f"{day(onset)},{day(onset + delay)}"
            rows["totals"].append(f"{dates},{known[: delay + 1].sum()}")
            rows["increments"].append(f"{dates},{count}")
            rows["line-list"] += [dates] * count
    for form, lines in rows.items():
        Path(f"{form}.csv").write_text("\n".join(lines))


def test_the_four_forms_give_one_forecast_and_one_backtest():
    write_forms()
    common = f"--time date --generation-time 4,2 --horizon 7 --backtest {day(40)}:{day(40)}"
    answers = set()
    for form, flags in FLAGS.items():
        assert main([f"{form}.csv", "--out", form, *flags.split(), *common.split()]) == 0
        names = "rt.csv", "forecast.csv", "nowcast.csv", "backtest-forecasts.csv"
        answers.add(tuple(Path(form, name).read_text() for name in names))
    assert len(answers) == 1


def test_a_given_delay_completes_the_latest_counts_and_leaves_no_stale_table():
    arrived = stats.gamma(4, scale=0.75).cdf(np.arange(DAYS)[::-1] + 0.5)
    counts = np.random.default_rng(1).poisson(2000 * arrived)
    rows = "".join(f"{day(number)},{count}\n" for number, count in enumerate(counts))
    Path("cases.csv").write_text(f"date,n\n{rows}")
    flags = "--time date --value n --generation-time 4,2 --out o"
    words = ["cases.csv", *flags.split()]
    assert main([*words, "--late", "3,1.5"]) == 0
    table = csv.DictReader(Path("o/nowcast.csv").read_text().splitlines())
    medians = [row for row in table if (row["days"], row["quantile"]) == ("7", "0.5")]
    assert float(medians[-1]["reported"]) == counts[-7:].sum()
    assert float(medians[-1]["value"]) == pytest.approx(14_000, rel=0.05)
    assert main([*words, "--late", "3,0"]) != 0
    assert main(words) == 0
    assert not Path("o/nowcast.csv").exists()
