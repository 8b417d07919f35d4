"""Do ABC's 90% intervals hold the truth nine times in ten? `--all` tries every score."""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from measure import describe_machine, finish, report
from outbreaks import try_outbreak

OUTBREAKS = 100
CASES = [
    ("compartments", "rmse", {}),
    ("network", "poisson", {"budget": 30_000}),
    ("compartments", "poisson", {"observe": "incidence", "scale": 0.3}),
    ("compartments", "negbin", {}),
    ("network", "rmse", {"budget": 30_000}),
    ("network", "negbin", {"budget": 30_000, "observe": "incidence", "scale": 0.3}),
]


def one(model, score, keys, seed):
    logging.getLogger("sisifo").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        return try_outbreak(model, score, seed, folder, jobs=1, **keys)


def main():
    describe_machine("scipy")
    with ProcessPoolExecutor() as pool:
        for model, score, keys in CASES if "--all" in sys.argv else CASES[:2]:
            tries = list(pool.map(partial(one, model, score, keys), range(OUTBREAKS)))
            for name in tries[0]:
                held, widths = np.array([each[name] for each in tries]).T
                what = f"{model}, {score}, {name}"
                report(f"{what}: intervals that hold the truth", held.sum(), at_least=82)
                report(f"{what}: the same", held.sum(), at_most=97)
                # With the scale unknown too, new cases alone say little of the recovery.
                narrow = None if "scale" in keys else 0.3
                report(f"{what}: median share of the range", np.median(widths), at_most=narrow)
    finish()


if __name__ == "__main__":
    main()
