"""The particle filter, through `likelihood` and through a fit's own tasks."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from sisifo.calculator import simulate
from sisifo.calculator.contract.model import Cancellation
from sisifo.daemon import likelihood
from sisifo.daemon.fitting import Flags, prepare
from sisifo.daemon.scores.solutions import BatchSolutions
from sisifo.daemon.spec.trials import Trials
from sisifo.protocol import InputError

import chain
from casefits import FIRST, SCHOOL, TRUTH, noisy_cases, tables, truth, write_cases
from flowing import advance, max_z_score, start
from helpers import PROBLEM, simulate_many


def objective_of(config):
    return prepare(config, Flags())[0].objective


def run_tasks(objective, values, seeds):
    space = objective.space
    trials = Trials(np.arange(len(seeds)), np.array(values, float), np.array(seeds))
    model, base = space.check(trials.values[0].tolist())
    return BatchSolutions(
        model.run(space.problems(base, trials), Cancellation.new()), trials, space
    )


def log_likelihoods(solved):
    return np.array([result.log_likelihood for result in solved.named])


def test_the_filter_is_unbiased_even_with_few_particles():
    objective = objective_of(chain.tables(beta={"min": 1, "max": 2}))
    logs = log_likelihoods(run_tasks(objective, [[1.2, 16]] * 4000, range(1, 4001)))
    ratios = np.exp(logs - chain.forward(1.2, 0.3))
    assert logs.std() > 0.3
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / 4000**0.5 < 0.05
    assert likelihood(chain.tables(), 100_000) == pytest.approx(chain.forward(1.2, 0.3), abs=0.03)


@pytest.mark.parametrize("score", ["poisson", "negbin", "rmse"])
def test_a_deterministic_likelihood_has_its_constants(score):
    values, means = noisy_cases(), 0.9 * truth(29).counts[:, 1]
    spread, log_density = {
        "poisson": ({}, stats.poisson(means).logpmf),
        "negbin": ({"dispersion": 0.7}, stats.nbinom(0.7, 0.7 / (0.7 + means)).logpmf),
        "rmse": ({"noise": 5}, stats.norm(means, 5).logpdf),
    }[score]
    log_likelihood = likelihood(tables(TRUTH, score=score, scale=0.9, **spread))
    assert log_likelihood == pytest.approx(log_density(values).sum(), rel=1e-10)


SERIES = {
    "delayed, by weekday": {
        "observe": "incidence",
        "delay": {"mean": {"min": 1, "max": 9}, "sd": 2},
        "weekday": True,
    },
    "weekly entries, delayed": {
        "observe": "new_R",
        "period": 7,
        "dated": "end",
        "delay": [0.2, 0, 0.8],
    },
    "a weekly level, delayed": {
        "observe": "I",
        "period": 7,
        "dated": "end",
        "delay": {"mean": 3, "sd": 2},
    },
    "a running total": {"observe": "R", "cumulative": True, "score": "rmse", "weight": 0.5},
}


@pytest.mark.parametrize("name", SERIES)
def test_the_filter_reads_the_data_as_a_direct_comparison_does(name):
    """With no roughness, every particle is the solution of the equations."""
    days = (
        np.arange(7, 43, 7)
        if "period" in SERIES[name]
        else np.delete(np.arange(1, 43), [4, 20, 21])
    )
    write_cases(np.column_stack([3 * days + days % 4, days % 5]), days, "date,a,b")
    config = tables(
        {**TRUTH, "alpha": {"min": 0.1, "max": 2, "drift": True}},
        method="bayes",
        score="negbin",
        scale="fit",
    )
    shared_keys = {"file": "cases.csv", "time": "date", "start": str(FIRST)}
    config["data"] = [
        shared_keys | {"value": "a"} | SERIES[name],
        shared_keys | {"value": "b", "observe": "I", "score": "poisson"},
    ]
    objective = objective_of(config).traced()
    usual = {"alpha": 0.6, "delay.mean[1]": 4, "alpha.roughness": 0, "filter_particles": 16}
    values = [
        usual.get(each.name, 0.3 + index / 9) for index, each in enumerate(objective.space.searched)
    ]
    solved = run_tasks(objective, [values], [1])
    assert -log_likelihoods(solved) == pytest.approx(
        objective.comparison.compare(solved).losses, rel=1e-5
    )
    smooth = simulate({**SCHOOL, **TRUTH, "alpha": 0.6, "t": 42})
    rows = solved.table("resultado").numbers[0]
    np.testing.assert_allclose(rows[:43, :3], smooth.counts, atol=0.1)
    np.testing.assert_allclose(solved.named[0].rt, 0.6 / 0.25 * rows[:, 0] / 1000, 1e-5)


def test_a_filter_is_the_same_alone_among_others_and_with_its_trajectory(monkeypatch):
    objective = objective_of(chain.tables(beta={"min": 1, "max": 2, "drift": True}))
    values, seeds = (
        [[1 + index / 9, 0.3, 64 if index % 2 else 32] for index in range(9)],
        range(1, 10),
    )
    together = log_likelihoods(run_tasks(objective, values, seeds))
    alone = [
        log_likelihoods(run_tasks(objective, [values[index]], [index + 1]))[0] for index in range(9)
    ]
    traced = run_tasks(objective.ahead(), values, seeds)
    assert together.tolist() == alone == log_likelihoods(traced).tolist()
    rows = traced.table("resultado").numbers
    assert (np.diff(rows[:, :, 0]) == -rows[:, 1:, 3]).all()
    monkeypatch.setattr("sisifo.calculator.filtering.filter._VALUES_BETWEEN_PRUNINGS", 500)
    np.testing.assert_array_equal(
        run_tasks(objective.ahead(), values, seeds).table("resultado").numbers, rows
    )


@pytest.mark.parametrize("method", ["rk4", "binomial", "exact"])
def test_a_filter_in_one_call_is_the_filter_that_goes_step_by_step(method):
    """Two keys drift, and a particle fails if one of them drifts too far."""
    drifting = {"min": 0.1, "max": 2, "drift": True}
    config = chain.tables(beta=drifting, gamma=drifting, method=method)
    model_file = Path(config["model"]["model_file"])
    model_file.write_text(model_file.read_text().replace("gamma * I", "(0.6 - gamma) * I"))
    objective = objective_of(config)
    values = [[1.2, 0.3, 0.2, 0.3, 48], [0.9, 0.4, 0.1, 0.2, 48]]
    in_one_call = run_tasks(objective, values, [1, 2]).named
    step_by_step = run_tasks(objective.traced(), values, [1, 2]).named
    assert [result[:4] for result in in_one_call] == [result[:4] for result in step_by_step]
    assert all(result.failed_share > 0 and result.log_likelihood > -99 for result in in_one_call)


@pytest.mark.slow
def test_a_drifting_key_takes_normal_steps_in_its_logarithm():
    config = chain.tables(beta={"min": 1, "max": 2, "drift": True})
    config["fit"] |= {"score": "rmse", "noise": 1e9}
    solved = run_tasks(objective_of(config).traced(), [[1.5, 0.1, 16]] * 1500, range(1, 1501))
    paths = np.array([result.drifts["beta"] for result in solved.named])
    assert max_z_score(np.log(paths[:, 1:] / 1.5), 0, 0.01 * np.arange(8)) < 4


TOWN = {
    **PROBLEM,
    "t": 40,
    "nu": 300,
    "d": 200,
    "waning": 0.01,
    "beta_changes": [[9, 0.01], [15, 0.04]],
}


@pytest.mark.parametrize("keys", [{}, {"ro": 30}])
def test_stepped_cohorts_are_the_released_runs(keys):
    runs, order = start(TOWN | keys, 5)
    rows = np.hstack([advance(runs, order, days)["I"] for days in (3, 20, 17)])
    np.testing.assert_array_equal(
        rows.mean(axis=0), simulate(TOWN | keys | {"realizaciones": 5}).counts[:, 2]
    )


def test_steering_beta_is_changing_it():
    runs, order = start(TOWN | {"beta_changes": None}, 1500, steered=("beta",))
    advance(runs, order, 10)
    for beta, days in ((0.01, 6), (0.04, 24)):
        runs.steer("beta", np.full(1500, beta))
        ill = advance(runs, order, days)["I"][:, -1]
    changed = [each.counts[-1, 2] for each in simulate_many(TOWN, 1500)]
    assert stats.ks_2samp(ill, changed).pvalue > 0.01


def test_the_cohort_filter_agrees_with_simple_monte_carlo():
    counts, days = np.array([9, 14, 30]), [6, 12, 18]
    write_cases(counts, days)
    keys = {key: value for key, value in PROBLEM.items() if key not in ("generador", "t")}
    ill = np.array(
        [np.pad(run.counts[:, 2], (0, 19))[days] for run in simulate_many(keys | {"t": 19}, 10_000)]
    )
    expected = logsumexp(stats.poisson.logpmf(counts, np.maximum(ill, 1e-3)).sum(axis=1)) - np.log(
        10_000
    )
    data = {"file": "cases.csv", "time": "date", "value": "ill", "observe": "I", "start": FIRST}
    assert likelihood({"model": keys, "data": data, "fit": {"score": "poisson"}}) == pytest.approx(
        expected, abs=0.1
    )


def test_a_collapse_names_the_observation():
    config = chain.tables()
    Path("cases.csv").write_text(Path("cases.csv").read_text().replace("03-06,7", "03-06,700"))
    with pytest.warns(RuntimeWarning, match="collapses at ill = 700 at 2021-03-06"):
        assert -np.inf < likelihood(config, 1000) < -2000


@pytest.mark.parametrize(
    ("model", "fit", "message"),
    [
        ({"beta": {"min": 1, "max": 2}}, {}, "beta: a likelihood has nothing to fit"),
        ({}, {"score": "negbin"}, "dispersion: a likelihood has nothing"),
        ({"generador": 4}, {}, "each particle is one fresh run"),
    ],
)
def test_a_likelihood_needs_every_number(model, fit, message):
    config = chain.tables(**model)
    with pytest.raises(InputError, match=message):
        likelihood(config | {"fit": config["fit"] | fit})


def test_runs_that_go_wrong_are_never_passed_over_in_silence():
    with pytest.raises(RuntimeError, match="recovery turns negative on day 0"):
        likelihood(chain.tables(gamma=-1))
