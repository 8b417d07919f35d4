"""A small SIR in binomial steps, whose likelihood the forward algorithm gives exactly."""

import numpy as np
from scipy import stats

from casefits import FIRST, write_cases
from flowing import SIR, problem_of

PEOPLE, STEPS = 16, 2
ILL = [3, 2, 6, 5, 7, 3, 4, 1]
"""On days 1 to 8."""


def forward(beta, gamma, scale=0.9):
    """Return the log-likelihood of Poisson counts of I."""
    size = PEOPLE + 1
    s, i, k = np.ogrid[:size, :size, :size]
    infections = stats.binom.pmf(k, s, -np.expm1(-beta * i / PEOPLE / STEPS))
    recoveries = stats.binom.pmf(k, i, -np.expm1(-gamma / STEPS))[0]
    chances, total = np.zeros((size, size)), 0.0
    chances[PEOPLE - 2, 2] = 1
    for count in ILL:
        for _ in range(STEPS):
            moved = np.einsum("si,sia,ib->siab", chances, infections, recoveries)
            s, i, a, b = moved.nonzero()
            chances = np.bincount((s - a) * size + i + a - b, moved[s, i, a, b], size**2).reshape(
                size, size
            )
        chances = chances * stats.poisson.pmf(count, np.maximum(scale * np.arange(size), 1e-3))
        total += np.log(chances.sum())
        chances /= chances.sum()
    return total


def tables(**model):
    write_cases(ILL, range(1, 9))
    file = problem_of(SIR.replace('N - 5"\nI = 5', 'N - 2"\nI = 2'))["model_file"]
    keys = {"model": "flows", "model_file": file, "method": "binomial", "N": PEOPLE, "h": 1 / STEPS}
    return {
        "model": keys | {"beta": 1.2, "gamma": 0.3} | model,
        "data": {
            "file": "cases.csv",
            "time": "date",
            "value": "ill",
            "observe": "I",
            "start": str(FIRST),
        },
        "fit": {"method": "bayes", "score": "poisson", "scale": 0.9},
    }
