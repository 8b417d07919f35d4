"""The time that fits to case data and a large sweep take, from the command to its report."""

import tempfile
from contextlib import chdir
from pathlib import Path

from casefits import noisy_cases, tables, write_toml
from measure import EXAMPLE, command, describe_machine, finish, near_critical, report, timed


def sweep(steps):
    ranges = f"k=16:23.99:{8 / steps}", "beta=0.007:0.009995:0.000005"
    flags = "--vary", *ranges, "--score", EXAMPLE / "score.txt", "--fresh", "--jobs", 2
    seconds, peak, output = timed(command("sisifo-sweep"), "base.pro", *flags)
    assert output.startswith(f"{600 * steps} problems")
    return seconds, peak


describe_machine("scipy")
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    daemon = command("pso-daemon"), "--seed", 1, "--fresh", "--jobs", 2, "--out", "out"
    noisy_cases()
    timed(*daemon, write_toml(tables()))
    for method in ("pso", "least-squares", "abc"):
        seconds = timed(*daemon, "fit.toml", "--method", method)[0]
        report(f"SIR to 30 days of cases, {method}", seconds, "s", 5 if method != "abc" else None)
    example = *daemon, EXAMPLE / "fit.toml", "--method", "abc"
    timed(*example, "--budget", 1000)
    report("The example's posterior by ABC", timed(*example)[0], "s", at_most=60)
    Path("base.pro").write_text(near_critical(0))
    (_, small), (seconds, peak) = sweep(200), sweep(800)
    report("A sweep of 480,000 near-critical runs", seconds, "s", at_most=30)
    report("Its peak memory", peak, "MB")
    report("That over the peak of a sweep a quarter the size", peak / small, at_most=1.1)
finish()
