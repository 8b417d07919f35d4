"""Outbreaks whose parameters come from the prior, to see whether `bayes` holds the truth.

None is made by the engine that fits it.
"""

import csv
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy import integrate, linalg, stats

from sisifo.calculator import simulate
from sisifo.daemon import fit

from flowing import SIR
from mismatches import negbin

FIRST = date(2024, 1, 1)


def draw(ranges, rng):
    return {name: rng.uniform(*bounds) for name, bounds in ranges.items()}


def searched(ranges):
    return {name: {"min": low, "max": high} for name, (low, high) in ranges.items()}


def write_counts(folder, counts, every=1):
    rows = (f"{FIRST + timedelta(every * at)},{count}\n" for at, count in enumerate(counts, 1))
    Path(folder, "cases.csv").write_text("date,n\n" + "".join(rows))
    return {"file": Path(folder, "cases.csv"), "time": "date", "value": "n", "start": FIRST}


def school(rng, folder):
    """Gillespie's method against binomial steps. Outbreaks that die out stay in."""
    truth = draw(ranges := {"beta": (1.2, 2.6), "gamma": (0.3, 0.7)}, rng)
    Path(folder, "sir.toml").write_text(SIR.replace("5", "2").replace("N = 1000", "N = 763"))
    keys = {"model": "flows", "model_file": str(Path(folder, "sir.toml")), "t": 14}
    run = simulate({**keys, **truth, "method": "exact", "generador": int(rng.integers(1, 2**31))})
    data = write_counts(folder, rng.poisson(run.counts[1:, 1])) | {"observe": "I"}
    model = keys | {"method": "binomial", "h": 0.025} | searched(ranges)
    return {"model": model, "data": data, "fit": {"score": "poisson"}}, truth


def network(rng, folder):
    """A real graph against the cohort engine, by weeks."""
    truth = draw(ranges := {"beta": (0.012, 0.035), "ro": (4.0, 9.0)}, rng)
    keys = {"model": "network", "nodos": 4000, "k": 20, "nu": 0, "d": 0, "phi": 0, "L_phi": 0}
    keys |= {"I_phi": 8, "om": 3, "t": 57}
    run = simulate({**keys, **truth, "engine": "graph", "generador": int(rng.integers(1, 2**31))})
    weeks = np.pad(run.incidence, (0, 57))[1:57].reshape(-1, 7).sum(axis=1)
    data = write_counts(folder, negbin(weeks, 30, rng), 7) | {
        "observe": "incidence",
        "dated": "end",
    }
    settings = {"score": "negbin", "dispersion": 30}
    return {"model": keys | searched(ranges), "data": data, "fit": settings}, truth


def reporting(rng, folder, days=70):
    """SciPy's SEIR, reported late, in part, and by a weekly pattern."""
    truth = draw(ranges := {"alpha": (0.45, 0.9), "gamma": (0.15, 0.3)}, rng)

    def slopes(_, y):
        new = truth["alpha"] * y[0] * y[2] / 200_000
        return -new, new - y[1] / 3, y[1] / 3 - truth["gamma"] * y[2]

    start, times = (199_900, 0, 100), np.arange(days + 1)
    left = integrate.solve_ivp(slopes, (0, days), start, t_eval=times, rtol=1e-9, atol=1e-7).y[0]
    delay = np.diff(stats.gamma(4, scale=1.5).cdf(times + 0.5), prepend=0)
    reported = np.convolve(-np.diff(left, prepend=left[0]), delay)[1 : days + 1]
    factors = np.exp(rng.standard_normal(6) @ linalg.helmert(7))
    factors /= factors.mean()
    truth |= {"scale": rng.uniform(0.1, 0.8), "dispersion": 10 * np.exp(2 * rng.standard_normal())}
    means = truth["scale"] * factors[times[1:] % 7] * reported
    data = write_counts(folder, negbin(means, truth["dispersion"], rng))
    data |= {"observe": "incidence", "delay": {"mean": 6, "sd": 3}, "weekday": True}
    model = {"model": "compartments", "structure": "seir", "population": 200_000, "infected": 100}
    settings = {"score": "negbin", "scale": {"min": 0.1, "max": 0.8}}
    config = {
        "model": model | {"sigma": 1 / 3, "h": 0.5} | searched(ranges),
        "data": data,
        "fit": settings,
    }
    return config, truth | {"weekday.Monday": factors[0]}


def drifting(rng, folder, days=50):
    """SciPy's SIR, with a rate that wanders."""
    roughness = min(0.05 * np.exp(rng.standard_normal()), 0.5)
    rates = rng.uniform(0.2, 0.45) * np.exp(np.cumsum([0, *rng.normal(0, roughness, days - 1)]))
    state, new, numbers = np.array([999_700.0, 300.0]), [], []
    for rate in rates:

        def slopes(_, y, rate=rate):
            return -rate * y[0] * y[1] / 1e6, (rate * y[0] / 1e6 - 0.25) * y[1]

        after = integrate.solve_ivp(slopes, (0, 1), state, rtol=1e-8, atol=1e-8).y[:, -1]
        new.append(max(state[0] - after[0], 0))
        numbers.append(rate * after[0] / 1e6 / 0.25)
        state = after
    data = write_counts(folder, negbin(np.array(new), 20, rng)) | {"observe": "incidence"}
    model = {"model": "compartments", "population": 10**6, "infected": 300, "gamma": 0.25}
    model["alpha"] = {"min": 0.2, "max": 0.45, "drift": True}
    config = {"model": model, "data": data, "fit": {"score": "negbin", "dispersion": 20}}
    return config, {"alpha.roughness": roughness, "Rt": np.array(numbers)}


CASES = {each.__name__: each for each in (school, network, reporting, drifting)}


def try_bayes(case, seed, folder):
    """Return whether each interval held the truth, and for Rt on what share of the days.

    A fit that does not converge has no intervals, and gives None.
    """
    config, truth = CASES[case](np.random.default_rng([seed, 1978]), folder)
    config["fit"] |= {"forecast": 0, "method": "bayes"}
    posterior = fit(config, seed=seed, out=folder, fresh=True, jobs=1).posterior
    if posterior is None:
        return None
    numbers = truth.pop("Rt", None)
    held = {
        name: posterior[name].low <= value <= posterior[name].high for name, value in truth.items()
    }
    if numbers is not None:
        rows = list(csv.DictReader(Path(folder, "rt.csv").read_text().splitlines()))[1:]
        low, high = np.array([(row["low"], row["high"]) for row in rows], float).T
        held["Rt"] = ((low <= numbers) & (numbers <= high)).mean()
    return held
