"""Nowcasts, scored as the German COVID-19 Nowcast Hub did. Usage: nowcast.py FOLDER

The folder has the Robert Koch-Institut's admissions as germany_hospitalisations.csv (date, and d0
to d40, which were added so many days later) and germany_truth_40d.csv (date, truth: the 7-day sum
as known 40 days later). flusight/ (2023-24) and flusight-2025/ each have the CDC's weekly
admissions as vintages.csv (as_of, date, location, value) and final.csv (date, location, value).
"""

import csv
import sys
import time
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from sisifo.daemon.nowcast import estimate_nowcast

from measure import describe_machine, finish, report

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
HUB_SPAN = date(2021, 11, 22), date(2022, 4, 29)
OTHER_SPANS = (date(2021, 7, 1), date(2021, 11, 21)), (date(2022, 4, 30), date(2022, 6, 28))
"""These were not used in tuning. Their truths are the triangle's own sums."""
HISTORY_DAYS = 168
"""As much of a daily triangle as `sisifo-forecast` reads."""


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_germany(folder):
    """Return the triangle's first day, and its totals so far."""
    table = rows(folder / "germany_hospitalisations.csv")
    added = [[float(row[f"d{delay}"] or "nan") for delay in range(41)] for row in table]
    return date.fromisoformat(table[0]["date"]), np.cumsum(added, axis=1)


def score_germany(start, totals, truths, first_day, last_day):
    """Return each nowcast's score, whether its two bands held, and the seconds of each day."""
    results, seconds = [], []
    for index in range((last_day - first_day).days + 1):
        today = first_day + timedelta(index)
        known = totals[: (today - start).days + 1][-HISTORY_DAYS:].copy()
        known[np.arange(len(known))[:, None] + np.arange(41) >= len(known)] = np.nan
        started = time.process_time()
        finals = estimate_nowcast(known, daily=True).draw(1000, np.random.default_rng(index))
        seconds.append(time.process_time() - started)
        for back in range(29):
            hub_left_out = (index == 0 and back < 2) or (index < 3 and back >= 23)
            if first_day == HUB_SPAN[0] and hub_left_out:
                continue
            quantiles = np.quantile(finals[:, ::-1][:, back : back + 7].sum(axis=1), LEVELS)
            errors = truths[str(today - timedelta(back))] - quantiles
            score = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()
            results.append((score, errors[2] >= 0 >= errors[4], errors[0] >= 0 >= errors[6]))
    return np.array(results), seconds


def score_flusight(folder):
    """Return the error of each vintage's last count, once completed, over that of it as it was."""
    finals = {(row["location"], row["date"]): row["value"] for row in rows(folder / "final.csv")}
    changes = defaultdict(list)
    for row in rows(folder / "vintages.csv"):
        changes[row["location"]].append(row)
    errors = []
    for location, changed in changes.items():
        weeks = sorted({row["date"] for row in changed})
        start = date.fromisoformat(weeks[0])

        def week_of(text, start=start):
            return (date.fromisoformat(text) - start).days // 7

        published = {week_of(row["as_of"]) - 1 for row in changed}
        totals = np.zeros((week_of(weeks[-1]) + 1, 11))
        for row in sorted(changed, key=lambda row: row["as_of"]):
            week = week_of(row["date"])
            totals[week, max(week_of(row["as_of"]) - 1 - week, 0) :] = float(row["value"] or 0)
        totals[np.arange(len(totals))[:, None] + np.arange(11) < min(published)] = np.nan
        for week in weeks:
            truth = finals.get((location, week))
            if week_of(week) in published and truth and location != "US":
                nowcast = estimate_nowcast(totals[: week_of(week) + 1][-26:], daily=False)
                estimates = np.array([nowcast.expected[-1], nowcast.reported[-1]])
                errors.append(abs(estimates - float(truth)))
    completed, as_reported = np.mean(errors, axis=0)
    return completed / as_reported


if __name__ == "__main__":
    describe_machine()
    data = Path(sys.argv[1])
    start, totals = read_germany(data)
    truths = {row["date"]: float(row["truth"]) for row in rows(data / "germany_truth_40d.csv")}
    results, seconds = score_germany(start, totals, truths, *HUB_SPAN)
    score, held_50, held_95 = results.mean(axis=0)
    report(f"Germany, mean score of {len(results):,} nowcasts", score, at_most=110)
    report("Germany, 50% bands that held", 100 * held_50, "%")
    report("Germany, 95% bands that held", 100 * held_95, "%", at_least=90)
    report("Germany, 95% bands that missed", 100 - 100 * held_95, "%", at_least=1)
    report("A daily nowcast with 1,000 draws", 1000 * np.median(seconds), "ms")
    sums = np.convolve(totals[:, -1], np.ones(7))
    truths = {str(start + timedelta(day)): total for day, total in enumerate(sums)}
    for first_day, last_day in OTHER_SPANS:
        _, *held = score_germany(start, totals, truths, first_day, last_day)[0].mean(axis=0)
        for band, share in zip((50, 95), held, strict=True):
            report(f"Germany, {first_day} to {last_day}, {band}% bands that held", 100 * share, "%")
    for season in ("flusight", "flusight-2025"):
        ratio = score_flusight(data / season)
        report(f"{season}, last count's error over that with no nowcast", ratio)
    finish()
