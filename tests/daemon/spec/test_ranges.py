"""Ranges and priors at their limits: a pole at a bound, and a range of one value."""

import numpy as np
import pytest
from formulas import DAYS, formula_fit
from scipy import stats

from sisifo.daemon import fit
from sisifo.daemon.findings.identifiability import MarginalPrior
from sisifo.daemon.spec.description import Prior, Searched
from sisifo.daemon.spec.trials import UnitBox


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        ({"beta": [1, 0.05]}, stats.beta(1, 0.05)),
        ({"beta": [0.05, 0.05]}, stats.beta(0.05, 0.05)),
        ({"gamma": [0.01, 0.4]}, stats.gamma(1 / 1600, scale=16)),
    ],
)
def test_the_mass_at_a_pole_reaches_the_posterior_and_the_evidence(prior, distribution):
    counts = [8, 6, 9, 7]
    config = formula_fit("5 + 5 * p", counts, {"p": (0, 1)}, "bayes", score="poisson")
    config["model"]["p"]["prior"] = prior
    results = [fit(config, seed=seed, jobs=1, fresh=True) for seed in (1, 2, 3)]

    grid = distribution.ppf((np.arange(4000) + 0.5) / 4000 * distribution.cdf(1))
    likelihoods = stats.poisson.pmf(counts, 5 + 5 * grid[:, None]).prod(axis=1)
    for result in results:
        assert result.log_evidence == pytest.approx(np.log(likelihoods.mean()), abs=0.05)
    draws = np.hstack([result.draws["p"] for result in results])
    for level in (1e-6, 0.5, 1 - 1e-6):
        expected = np.average(grid < level, weights=likelihoods)
        assert np.mean(draws < level) == pytest.approx(expected, abs=0.04)


def test_a_prior_is_drawn_with_the_mass_at_its_pole():
    prior = MarginalPrior(Searched("p", 0, 1, prior=Prior("beta", 1, 0.05)))
    edges = np.linspace(0, 1, 6)
    assert prior.masses(edges) == pytest.approx(np.diff(stats.beta(1, 0.05).cdf(edges)))


@pytest.mark.parametrize("bounds", [(3, 3), (2.5, 3.5)])
@pytest.mark.parametrize("method", ["least-squares", pytest.param("bayes", marks=pytest.mark.slow)])
def test_a_range_with_one_whole_number_is_no_unknown(method, bounds):
    values = 10 * DAYS + 3 + np.random.default_rng(1).normal(0, 5, len(DAYS))
    config = formula_fit("a * t + n", values, {"a": (0, 20), "n": bounds}, method, score="rmse")
    config["model"]["n"]["whole"] = True
    ranged = fit(config, seed=1, jobs=1, out="ranged")
    config["model"]["n"] = 3
    fixed = fit(config, seed=1, jobs=1, out="fixed")
    assert ranged.best.parameters["n"] == 3
    assert ranged.warnings == fixed.warnings
    if method == "bayes":
        assert ranged.diagnostics == fixed.diagnostics
        assert ranged.posterior["a"] == fixed.posterior["a"]
    else:
        assert ranged.aic == pytest.approx(fixed.aic)
        assert ranged.standard_errors == pytest.approx(fixed.standard_errors | {"n": 0})


def test_a_swarm_still_moves_within_the_width_of_one_whole_number():
    box = UnitBox([Searched("n", 3, 3, whole=True)])
    unit = np.array([[0.0], [0.25], [1.0]])
    assert box.from_unit(unit)[:, 0] == pytest.approx([2.501, 2.7505, 3.499])
    assert box.to_unit(box.from_unit(unit)) == pytest.approx(unit)
