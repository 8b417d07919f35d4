"""A file can say in four ways when its counts became known, and they give one forecast."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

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
        names = "rt.csv", "forecast.csv", "backtest-forecasts.csv"
        answers.add(tuple(Path(form, name).read_text() for name in names))
    assert len(answers) == 1
