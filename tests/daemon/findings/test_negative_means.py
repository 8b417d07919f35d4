"""Expected counts below 0, which a likelihood floors."""

import re

import numpy as np
import pytest
from formulas import formula_fit

from sisifo.daemon import fit, likelihood

FALLING = [80, 60, 40, 20, 0, 0, 0, 0]


def warnings_of(values, method="least-squares", data=(), **search):
    config = formula_fit("c - 20 * t", values, {"c": (50, 200)}, method, **search)
    config["data"] |= dict(data)
    return [text for text in fit(config, seed=1, jobs=1).warnings if "negative" in text]


@pytest.mark.parametrize("method", ["least-squares", "pso", "abc", "bayes"])
@pytest.mark.parametrize("score", ["poisson", "negbin"])
def test_every_method_names_the_value_and_the_day(method, score):
    (warning,) = warnings_of(FALLING, method, score=score)
    assert warning.startswith("In the best run, the expected value of y (v) is -")
    lowest = re.search(r"falls to (\S+) at day 8\.", warning)
    assert float(lowest[1]) == pytest.approx(-60, abs=3)


def test_dated_cases_get_a_date():
    table = {"day": np.datetime64("2021-03-01") + np.arange(1, 9), "y": np.array(FALLING)}
    data = {"table": table, "start": "2021-03-01"}
    (warning,) = warnings_of(FALLING, data=data, score="poisson")
    assert "falls to -60 on 2021-03-09." in warning


def test_a_posterior_warns_though_its_best_run_is_positive():
    (warning,) = warnings_of([86, 66, 46, 26, 0], "bayes", score="poisson", forecast=0)
    assert re.match(r"\d+% of the posterior's runs expect counts below 0.* at day 5\.", warning)


def test_a_forecast_below_zero_warns():
    (warning,) = warnings_of([90, 70, 50], score="poisson", forecast=3)
    assert warning.startswith("In the median forecast, the expected value of y (v) is -10")
    assert "at day 6." in warning


def test_normal_errors_and_positive_means_do_not_warn():
    assert warnings_of(FALLING) == []
    assert warnings_of([90, 70, 50], score="poisson", forecast=0) == []


def test_a_fitted_scale_of_zero_does_not_hide_a_negative_run():
    config = formula_fit("-c * t", FALLING, {"c": (1, 2)}, score="poisson", scale="fit")
    result = fit(config, seed=1, jobs=1)
    assert result.best.parameters["scale"] == 0
    assert f"is {-result.best.parameters['c']:.3g} at day 1, and falls" in result.warnings[0]


@pytest.mark.parametrize("method", ["rk4", "binomial"])
def test_a_likelihood_warns_too(method):
    config = formula_fit("c - 20 * t", FALLING, {"c": (50, 200)}, score="poisson")
    config["model"] |= {"c": 100, "method": method}
    with pytest.warns(RuntimeWarning, match="is -20 at day 6, and falls to -60 at day 8"):
        likelihood(config, particles=64)


def test_a_likelihood_warns_of_a_lognormal_median_that_is_not_positive():
    config = formula_fit("c - t", [2, 1, 1], {"c": (0, 9)}, score="lognormal", noise=1)
    config["model"]["c"] = 3
    with pytest.warns(RuntimeWarning, match="0 or less for 1 of the values of y"):
        likelihood(config)
