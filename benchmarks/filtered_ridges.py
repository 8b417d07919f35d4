"""`bayes` by filters against a long particle MCMC, on two random models with a ridge.

Each is SEIR with both periods unknown, and in the second the rate of transmission drifts. A fit
that says it has converged must have 90% intervals that hold 84 to 95% of the reference.
"""

import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import particle_mcmc
from particle_mcmc import DISPERSION, EXPOSED, INFECTIOUS, PEOPLE, SCALE

from measure import command, describe_machine, finish, report, timed

DAYS, SWEEPS, SEEDS = 40, 10_000, 3
TRUTH = {"beta": 0.6, "latent": 3, "infectious": 4, "beta.roughness": 0.02}
RANGES = {"beta": (0.1, 5), "latent": (0.5, 14), "infectious": (0.5, 14)}
CASES = {"steady": RANGES, "drifting": RANGES | {"beta.roughness": (0.002, 0.05)}}
MODEL = f"""[parameters]
beta = 1
latent = 1
infectious = 1
[states]
S = {PEOPLE - EXPOSED - INFECTIOUS}
E = {EXPOSED}
I = {INFECTIOUS}
[flows]
infection = "S -> E : beta * S * I / {PEOPLE}"
onset = "E -> I : E / latent"
recovery = "I -> : I / infectious"
"""
FIT = f"""[model]
model = "flows"
model_file = "seir.toml"
method = "binomial"
h = 1
RANGES
[data]
file = "cases.csv"
time = "day"
value = "cases"
observe = "onset"
start = 0
[fit]
method = "bayes"
score = "negbin"
scale = {SCALE}
dispersion = {DISPERSION}
"""


def outbreak(case):
    truth = {name: TRUTH[name] for name in CASES[case]}
    return particle_mcmc.simulate(truth, DAYS, np.random.default_rng(1))


def reference(case):
    rng = np.random.default_rng(2)
    return particle_mcmc.sample(CASES[case], TRUTH, outbreak(case), SWEEPS, rng)


def write_fit(case, folder):
    ranges = {name: f"min = {low}, max = {high}" for name, (low, high) in CASES[case].items()}
    if roughness := ranges.pop("beta.roughness", None):
        ranges["beta"] += f", drift = true, roughness = {{ {roughness} }}"
    lines = "\n".join(f"{name} = {{ {text} }}" for name, text in ranges.items())
    rows = "".join(f"{day},{count}\n" for day, count in enumerate(outbreak(case), 1))
    (folder / "cases.csv").write_text("day,cases\n" + rows)
    (folder / "seir.toml").write_text(MODEL)
    (folder / "fit.toml").write_text(FIT.replace("RANGES", lines))


def compare(case, draws, seed):
    """Return the seconds that the fit took, if it converged."""
    with tempfile.TemporaryDirectory() as name:
        write_fit(case, folder := Path(name))
        seconds = timed(command("pso-daemon"), "fit.toml", "--seed", seed, cwd=folder)[0]
        result = json.loads((folder / "fit.json").read_text())
    print(f"{case}, seed {seed}: {result['evaluations']:,} filters, {seconds:.0f} s")
    print(f"  {result['diagnostics']['summary']}")
    if not result["diagnostics"]["converged"]:
        return None
    intervals = [result["posterior"][name] for name in CASES[case]]
    low, high = np.transpose([(each["low"], each["high"]) for each in intervals])
    held_by_chain = 100 * ((draws >= low) & (draws <= high)).mean(axis=1)
    report("  least share held", held_by_chain.mean(axis=0).min(), "%", at_least=84)
    report("  greatest", held_by_chain.mean(axis=0).max(), "%", at_most=95)
    error = held_by_chain.std(axis=0, ddof=1).max() / np.sqrt(len(draws))
    report("  the reference's own standard error", error, "%", at_most=1.5)
    return seconds


if __name__ == "__main__":
    describe_machine("scipy")
    with ProcessPoolExecutor() as pool:
        references = dict(zip(CASES, pool.map(reference, CASES), strict=True))
    slowest = [
        max(compare(case, draws, seed) or np.inf for seed in range(1, SEEDS + 1))
        for case, draws in references.items()
    ]
    report("The slowest seed of the quicker model", min(slowest), "s", at_most=300)
    finish()
