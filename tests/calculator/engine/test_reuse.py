"""Values that the engine remembers are those that it would have computed again."""

import math

import numpy as np
import pytest

from sisifo.calculator.contract.model import Cancellation
from sisifo.calculator.contract.result import Problems

from flowing import advance, problem_of, simulate_ensemble, solve, start
from helpers import load_keys

MEASURES = """\
groups = ["a", "b", "c"]
[parameters]
beta = 0.5
effect = 0.7
closed = [4, 7.3, 99]
opened = 15
[states]
S = 1000
I = 5
[values]
contact = "beta * exp(-effect * (TIME >= closed) + 0.2 * (opened < TIME))"
[flows]
infection = "S -> I : contact * S * I / 1000"
recovery = "I -> : if(TIME <= 9.5, 0.2, 0.3 * effect) * I"
arrival = "-> I : if(TIME < 3, 2, 0)"
[[events]]
when = "sum(I * contact) > 15"
set = { effect = "0.5 * effect", opened = "t + 2" }
once = true
"""


def solve_batch(text, varied, **keys):
    model, parameters = load_keys(problem_of(text, t=30, **keys))
    count = len(varied["opened"])
    batch = model.run(Problems(parameters, varied, np.ones(count, np.int64)), Cancellation.new())
    assert not batch.failures
    return batch.counts


@pytest.mark.parametrize("runs", [1, 11])
@pytest.mark.parametrize("keys", [{"h": 1}, {"h": 0.3, "beta_changes": [[5.5, 0.8], [20, 0.4]]}])
def test_piecewise_constants_are_those_of_a_model_that_hides_its_thresholds(runs, keys):
    varied = {"opened": np.linspace(10, 20, runs), "effect": np.linspace(0.4, 1, runs)}
    remembered = solve_batch(MEASURES.replace("TIME", "t"), varied, **keys)
    recomputed = solve_batch(MEASURES.replace("TIME", "(t + 0)"), varied, **keys)
    np.testing.assert_array_equal(remembered, recomputed)


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ("t >= 2", [0, 0, 1, 1]),
        ("t > 2", [0, 0, 0, 1]),
        ("2 > t", [1, 1, 0, 0]),
        ("2 >= t", [1, 1, 1, 0]),
    ],
)
def test_a_piecewise_constant_changes_at_its_threshold_or_just_after(condition, values):
    text = f'[states]\nX = 0\n[values]\non = "{condition}"\n[flows]\nfill = "-> X : on"\n'
    rows = solve(text, t=3)
    assert rows["on"].tolist() == values
    assert rows["X"][-1] == pytest.approx(2 if values[0] else 1)


def test_a_piecewise_constant_follows_a_key_that_is_steered():
    text = """\
[parameters]
rate = 1
[states]
X = 0
[flows]
fill = "-> X : rate * if(t < 9, 2, 1)"
"""
    runs, options = start(problem_of(text), 16, steered=("rate",))
    advance(runs, options, 2)
    runs.steer("rate", np.arange(16.0))
    assert advance(runs, options, 1)["fill"].ravel() == pytest.approx(2 * np.arange(16))


def test_cached_functions_of_states_are_those_of_the_c_library():
    """There are more arguments than the cache has entries, and several functions of each."""
    text = """\
[states]
X = 0
[values]
power = "X^0.9"
other_power = "X^0.7"
sine = "sin(X)"
cosine = "cos(X)"
[flows]
arrival = "-> X : 300 + 0.1 * power"
"""
    rows = simulate_ensemble(problem_of(text, method="binomial", h=1), 400)
    people = rows["X"].ravel().tolist()
    assert 5000 < len(set(people)) < 0.7 * len(people)
    assert rows["power"].ravel().tolist() == [math.pow(count, 0.9) for count in people]
    assert rows["other_power"].ravel().tolist() == [math.pow(count, 0.7) for count in people]
    assert rows["sine"].ravel().tolist() == list(map(math.sin, people))
    assert rows["cosine"].ravel().tolist() == list(map(math.cos, people))
