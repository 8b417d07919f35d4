"""This checkout beside the last release, in turns: time, memory and answers.

The release is taken from git, and installed beside this checkout's own libraries.
Arguments choose the rows that have one of them in their names.
"""

import json
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from measure import command, describe_machine, finish, near_critical, report, timed
from throughput import http_rate, warm_cluster

RELEASE = "1e486d1"
ROOT = Path(__file__).parents[1]
# In bed at an English boarding school in 1978 (BMJ 1978;1:578).
SCHOOL = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SIR = """[model]
model = "compartments"
structure = "sir"
susceptible = 760
infected = 3
alpha = { min = 0.1, max = 5 }
gamma = { min = 0.05, max = 2 }
[data]
file = "sir.csv"
time = "day"
value = "I"
"""
FRESH = "--fresh", "--jobs", 2, "--seed"
# The release's sampler was cheaper, and wrong on ridges. So this one may cost twice as much.
DIRECT = "Its posterior by Markov chains"
WORK = {
    "The demo, on two cores": ("pso-daemon", "ficha.pro", *FRESH),
    "The demo, on one": ("pso-daemon", "ficha.pro", "--fresh", "--jobs", 1, "--seed"),
    "Its posterior by filters": ("pso-daemon", "fit.toml", "--out", "bayes", *FRESH),
    "Its posterior by abc": ("pso-daemon", "fit.toml", "--method", "abc", "--out", "abc", *FRESH),
    "The school by filters": ("pso-daemon", "school/stochastic.toml", "--out", "random", *FRESH),
    "Filters of a drifting rate": ("pso-daemon", "drift.toml", "--out", "drift", *FRESH),
    "SIR to 14 days of cases": ("pso-daemon", "sir.toml", "--out", "sir", *FRESH),
    DIRECT: ("pso-daemon", "sir.toml", "--method", "bayes", "--out", "chains", *FRESH),
    "A sweep of 65,536": ("sisifo-sweep", "fit.toml", "--sobol", 2**16, "--out", "sweep", *FRESH),
    "One simulation": ("sisifo-calc", "one.pro", "one.sol"),
    "Five full epidemics on a graph": ("sisifo-calc", "graph.pro", "graph.sol"),
}
QUEUE = "Tasks through the queue"


def install_release(folder):
    """Return the folder of its commands."""
    (source := folder / "source").mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    pip = [folder / "env/bin/python", "-m", "pip", "install", "-q", "--disable-pip-version-check"]
    subprocess.run([*pip, "--no-deps", source], check=True)
    packages = next(folder.glob("env/lib/*/site-packages"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "env/bin"


def lay_out(example, folder):
    shutil.copytree(example, folder)
    shutil.copytree(example.with_name("school"), folder / "school")
    (folder / "one.pro").write_text(near_critical(1))
    large = near_critical(1).replace("0.0092", "0.02").replace("I_phi=1", "I_phi=20")
    (folder / "graph.pro").write_text(f"{large}engine=graph;\nrealizaciones=5;\n")
    (folder / "sir.toml").write_text(SIR)
    drifting = SIR.replace("max = 5", "max = 5, drift = true")
    (folder / "drift.toml").write_text(f'{drifting}[fit]\nmethod = "bayes"\nscore = "negbin"\n')
    (folder / "sir.csv").write_text("day,I\n" + "".join(f"{d},{n}\n" for d, n in enumerate(SCHOOL)))
    return folder


def compare_command(work, folders):
    name, *words = WORK[work]
    demo = words[0] == "ficha.pro"

    def run(find, *last):
        seeded = last * (words[-1] == "--seed")
        return timed(find(name), *words, *seeded, pause=0.2, cwd=folders[find])[:2]

    for find in folders:
        run(find, 1, *("--iterations", 2) * demo)
    turns = []
    for seed in range(1, 4 if work.endswith("on one") else 6):
        turns.append([run(find, seed) for find in folders])
        fits = (json.loads((each / "fit.json").read_text()) for each in folders.values())
        if demo and next(fits)["best"] != next(fits)["best"]:
            raise SystemExit(f"The seed {seed} gives another answer than in the release.")
    # The samplers now check for missing mass, which may take up to twice the time.
    is_posterior = work == DIRECT or "filters" in work.lower()
    least_speed, most_memory = (0.5, 2) if is_posterior else (0.95, 1.05)
    before, now = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
    report(f"{work}: {before:.1f} s over {now:.1f} s", before / now, at_least=least_speed)
    before, now = (max(turn[side][1] for turn in turns) for side in (0, 1))
    report(f"  peak memory: {now:.0f} MB over {before:.0f} MB", now / before, at_most=most_memory)


def compare_queues(sides):
    def rate(find):
        with warm_cluster(find) as (cluster, _):
            return http_rate(cluster)

    turns = [list(map(rate, sides)) for _ in range(3)]
    before, now = map(statistics.median, zip(*turns, strict=True))
    report(f"{QUEUE}: {now:,.0f} a second over {before:,.0f}", now / before, at_least=0.95)


def main():
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        old = install_release(Path(scratch))
        sides = {lambda name: str(old / name): "old", command: "new"}
        example = Path(scratch, "source", "examples", "nueva-esparta")
        folders = {find: lay_out(example, Path(scratch, name)) for find, name in sides.items()}
        for work in (*WORK, QUEUE):
            if any(word in work for word in sys.argv[1:] or [""]):
                compare_queues(sides) if work == QUEUE else compare_command(work, folders)
    finish()


if __name__ == "__main__":
    main()
