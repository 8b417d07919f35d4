"""Sísifo beside what people would use instead, as one table from one run."""

import json
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from fit import run_fit
from measure import EXAMPLE, describe_machine, timed
from quality import BUDGET, median_scores
from throughput import beside_dask

PEERS = {"epiworldpy": "epiworldpy", "covasim": "Covasim", "starsim": "Starsim", "eon": "EoN"}
missed = []


def row(work, peer, ours, ratio, target=None):
    verdict = "" if target is None else f"{target:,g}: {'met' if ratio >= target else 'MISSED'}"
    if target is not None and ratio < target:
        missed.append(work)
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    print(f"| {work} | {peer} | {ours} | {shown} | {verdict} |", flush=True)


def simulate(name, turns):
    output = timed(sys.executable, Path(__file__).with_name("simulators.py"), name, turns)[2]
    return json.loads(output.splitlines()[-1])


def describe(name, figures):
    seconds = figures["seconds"]
    time_taken = f"{seconds:.3g} s" if seconds > 0.01 else f"{1e6 * seconds:,.0f} µs"
    return f"{name} {time_taken}, {figures['size']:,.0f} cases"


def same_problem(theirs, ours, tolerance):
    if abs(theirs["size"] / ours["size"] - 1) > tolerance:
        raise SystemExit(f"These do not solve the same problem: {theirs} and {ours}")


def simulators():
    simulate("graph", 1)
    graph, cohort = simulate("graph", 7), simulate("cohort", 7)
    peers = {
        shown: simulate(name, 3 if name == "epiworldpy" else 1) for name, shown in PEERS.items()
    }
    fastest = min(peers, key=lambda name: peers[name]["seconds"])
    for name, peer in peers.items():
        same_problem(peer, graph, 0.05)
        ratio, target = peer["seconds"] / graph["seconds"], 20 if name == fastest else None
        row("Large, graph built", describe(name, peer), describe("`graph`", graph), ratio, target)
    best = peers[fastest]
    peaks = f"{fastest} {best['peak']:.0f} MB", f"{graph['peak']:.0f} MB"
    row("Its process's peak memory", *peaks, best["peak"] / graph["peak"], 2)
    same_problem(cohort, graph, 0.01)
    both = describe(fastest, best), describe("`cohort`", cohort)
    row("Large; `cohort` builds no graph", *both, best["seconds"] / cohort["seconds"], 20_000)
    theirs, ours = simulate("eon-small", 3), simulate("cohort-small", 7)
    # So near the threshold, 1% in the chance of transmission is about 10% in the cases.
    same_problem(theirs, ours, 0.3)
    both = describe("EoN", theirs), describe("`cohort`", ours)
    row("Small, with EoN's graph ready", *both, theirs["seconds"] / ours["seconds"], 30)


def optuna_rate(count=5000):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, started = (
        optuna.create_study(sampler=optuna.samplers.RandomSampler(1)),
        time.perf_counter(),
    )
    study.optimize(
        lambda trial: trial.suggest_float("k", 0, 1) + trial.suggest_float("b", 0, 1), count
    )
    return count / (time.perf_counter() - started)


def one_and_two(ficha, *flags):
    """Return the median seconds of a whole command on one core and on two, and its evaluations."""
    turns = [
        [run_fit(ficha, *flags, "--seed", seed, "--jobs", jobs) for jobs in (1, 2)]
        for seed in (1, 2, 3)
    ]
    one, two = (statistics.median(turn[index][0] for turn in turns) for index in (0, 1))
    return one, two, turns[0][0][2]["evaluations"]


def whole_fits():
    ficha = EXAMPLE / "ficha.pro"
    run_fit(ficha, "--iterations", 1)
    one, two, evaluations = one_and_two(ficha)
    theirs, ours = statistics.median(optuna_rate() for _ in range(3)), evaluations / two
    both = f"Optuna, free objective, {theirs:,.0f}", f"{ours:,.0f}"
    row("Evaluations a second in the demo fit", *both, ours / theirs, 10)
    row("The demo fit on two cores", f"One core, {one:.1f} s", f"{two:.1f} s", one / two, 1.7)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(EXAMPLE / "score.txt", Path(folder, "score.txt"))
        text = ficha.read_text(encoding="utf-8").replace("realizaciones;1", "realizaciones;50")
        (slower := Path(folder, ficha.name)).write_text(text, encoding="utf-8")
        one, two, _ = one_and_two(slower, "--iterations", 300)
    both = f"One core, {one:.1f} s", f"{two:.1f} s"
    row("The same with 50 realisations, for 300 iterations", *both, one / two)


def main():
    describe_machine(*PEERS, "optuna", "cmaes", "pyswarms", "distributed")
    print("\n| Work | Peer | Sísifo | Ratio | Target |\n|---|---|---|---|---|")
    simulators()
    whole_fits()
    theirs, ours = beside_dask()
    row(
        "Tasks a second through the queue", f"Dask {theirs:,.0f}", f"{ours:,.0f}", ours / theirs, 12
    )
    for problem, scores in median_scores():
        ours = scores.pop("ours")
        theirs = ", ".join(f"{name} {score:.4g}" for name, score in scores.items())
        row(
            f"RMSE in {BUDGET:,} evaluations: {problem}",
            theirs,
            f"{ours:.4g}",
            min(scores.values()) / ours,
        )
    print(f"\nMissed: {'; '.join(missed) or 'nothing'}.")


if __name__ == "__main__":
    main()
