"""The speed and memory of the city and the automaton on one core, and how every model scales."""

import json
import sys

import psutil

from engines import FULL, seconds_each
from measure import describe_machine, finish, report, timed

CITY = {"model": "city", "t": 365}
# Ties grow as the square of the groups, so equal contacts need a tenth of the chance.
TEN_CITIES = {**CITY, "population": 1_905_400, "weak_chance": 0.013, "strong_chance": 0.001}
GRID = {"model": "automaton", "t": 100, "side": 1000}
GRAPH = {**FULL, "engine": "graph"}
PAIRS = {
    "a year of Leganés": (CITY, TEN_CITIES, 2, 400),
    "1,000 by 1,000 automaton, 100 steps": (GRID, {**GRID, "side": 3162}, 3, None),
    "graph engine, full epidemic": (GRAPH, {**GRAPH, "nodos": 4_501_380}, None, None),
}


def measure(problem):
    """Return the seconds of a run, the process's peak megabytes, and the run's part of those."""
    _, peak, output = timed(sys.executable, __file__, json.dumps(problem))
    seconds, idle = json.loads(output)
    return seconds, peak, peak - idle


def in_child(problem):
    small = {"population": 2000, "side": 10, "nodos": 2000}
    seconds_each({**problem, **{key: small[key] for key in small if key in problem}}, 1, 1)
    idle = psutil.Process().memory_info().rss / 1e6
    print(json.dumps([seconds_each(problem, 1, 3), idle]))


def main():
    describe_machine()
    for name, (usual, tenfold, most_seconds, most_mb) in PAIRS.items():
        usual = {"population": 190_540, **usual} if usual is CITY else usual
        measure(usual)
        seconds, peak, own = measure(usual)
        report(name, seconds, "s", most_seconds)
        report("  peak memory of the whole process", peak, "MB", most_mb)
        large_seconds, large_peak, large_own = measure(tenfold)
        report("  ten times the people: time", large_seconds / seconds, "times", 15)
        report("  ten times the people: memory of the process", large_peak / peak, "times", 15)
        report("  ten times the people: memory of the run alone", large_own / own, "times")
    finish()


if __name__ == "__main__":
    in_child(json.loads(sys.argv[1])) if sys.argv[1:] else main()
