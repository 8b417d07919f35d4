"""Delays, weekdays, entries, dates and several series, on data that are made here."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from sisifo.daemon import fit
from sisifo.daemon.cli import main
from sisifo.protocol import InputError

from casefits import DATA, TRUTH, noisy_cases, tables, truth, write_cases, write_toml
from helpers import read_json
from mismatches import negbin, reported_late
from outbreaks import TOWN

INCIDENCE = {"observe": "incidence"}
WEEKDAY_FACTORS = np.array([1.4, 1.2, 1.1, 1.0, 1.2, 0.7, 0.4])


def fresh_fit(content, **options):
    return fit(
        content, **{"method": "least-squares", "seed": 1, "jobs": 1, "fresh": True, **options}
    )


def assert_recovers(content, rel=1e-3, **expected):
    result = fresh_fit(content)
    assert result.best.parameters == pytest.approx(TRUTH | expected, rel=rel)
    return result


@pytest.mark.parametrize("interval", [1, 0.5])
@pytest.mark.parametrize("period", [1, 7])
def test_a_known_delay(period, interval):
    delayed = reported_late(truth(48).incidence, 6, 3)
    write_cases(delayed.reshape(-1, period).sum(axis=1), range(0, 49, period))
    assert_recovers(tables({"interval": interval}, INCIDENCE | {"delay": {"mean": 6, "sd": 3}}))


@pytest.mark.parametrize(("state", "cumulative"), [("I", False), ("R", True)])
def test_a_delayed_state_stood_at_its_first_value_before_the_start(state, cumulative):
    column = truth().counts[:, "SIR".index(state)]
    write_cases(0.25 * column + 0.75 * np.append([column[0]] * 2, column[:-2]))
    data = {"observe": state, "cumulative": cumulative, "delay": [0.25, 0, 0.75]}
    assert_recovers(tables(data=data))


@pytest.mark.parametrize("method", ["pso", "least-squares", "abc"])
@pytest.mark.slow
def test_a_delay_is_fitted_and_is_no_key_of_the_problem(method):
    rng = np.random.default_rng(1)
    write_cases(reported_late(truth(48).incidence, 6, 3) + rng.normal(0, 0.2, 49))
    delay = {"mean": {"min": 1, "max": 12}, "sd": {"min": 1, "max": 6}}
    content = tables({"gamma": 0.25}, INCIDENCE | {"delay": delay}, particles=200)
    result = fresh_fit(content, method=method)
    expected = {"alpha": 0.9, "delay.mean": 6, "delay.sd": 3}
    assert result.best.parameters == pytest.approx(expected, rel=0.03)
    assert set(result.posterior or result.standard_errors) == set(expected)
    assert "delay" not in Path(f"kept/{result.best.name}.res").read_text()
    assert fit(content, method=method) == result


@pytest.mark.parametrize(("score", "scale"), [("rmse", 1), ("poisson", "fit"), ("negbin", "fit")])
@pytest.mark.slow
def test_weekday_factors_are_found_and_go_on_into_the_forecast(score, scale):
    write_cases(truth().incidence * np.tile(WEEKDAY_FACTORS, 6))
    content = tables(data=INCIDENCE | {"weekday": True}, score=score, scale=scale)
    result = assert_recovers(content, rel=5e-3, **{"scale": 1} if scale == "fit" else {})
    # The first date is a Monday.
    assert list(result.weekday["ill"].values()) == pytest.approx(WEEKDAY_FACTORS, rel=5e-3)
    assert next(iter(read_json("fit.json")["weekday"]["ill"])) == "Monday"
    rows = [line.split(",") for line in Path("prediction.csv").read_text().splitlines()]
    ahead = [float(row[4]) for row in rows if row[1] >= "2021-04-12" and row[1] != "time"]
    assert ahead[:7] == pytest.approx(truth(48).incidence[42:] * WEEKDAY_FACTORS, rel=0.1)


@pytest.mark.slow
def test_entries_to_a_state_and_one_groups_cases():
    people = truth(structure="seir", sigma=0.4).counts
    write_cases(np.diff(people[:, 2] + people[:, 3], prepend=3))
    assert_recovers(tables({"structure": "seir", "sigma": 0.4}, {"observe": "new_I"}))
    groups = {"susceptible": [300, 700], "contacts": [[1, 0.2], [0.3, 0.8]]}
    result = truth(**groups)
    second = result.counts[:, result.columns.index("S2")]
    write_cases(second[0] - second)
    assert_recovers(tables(groups, {"observe": "incidence2", "cumulative": True}))


@pytest.mark.slow
def test_one_groups_cases_when_the_recovered_can_fall_ill_again():
    groups = {"structure": "sis", "susceptible": [300, 700], "contacts": [[1, 0.2], [0.3, 0.8]]}
    result = truth(**groups, interval=0.01, h=0.01)
    ill = result.counts[:, result.columns.index("I1")]
    recovered = 0.25 * np.append(0, np.cumsum(ill[1:] + ill[:-1]) * 0.005)
    write_cases(np.diff((ill + recovered)[::100], prepend=ill[0]))
    assert_recovers(tables(groups, {"observe": "incidence1"}))


@pytest.mark.slow
def test_change_days_are_given_and_reported_as_dates(capsys):
    write_cases(truth(alpha_changes=[[9, 0.4]], decay_day=20, decay_rate=0.1).counts[:, 1])
    Path(write_toml(tables({"decay_rate": 0.1}, method="least-squares", seed=1))).write_text(
        Path("fit.toml")
        .read_text()
        .replace(
            "[data]",
            "alpha_changes = [[2021-03-10, { min = 0.01, max = 0.8 }]]\n"
            "decay_day = { min = 2021-03-15, max = 2021-03-30 }\n[data]",
        )
    )
    assert main(["fit.toml"]) == 0
    result, printed = read_json("fit.json"), capsys.readouterr().out
    expected = TRUTH | {"alpha_changes[1,2]": 0.4, "decay_day": 20}
    assert result["best"]["parameters"] == pytest.approx(expected, rel=1e-2)
    assert result["dates"] == {"decay_day": "2021-03-21"}
    assert "decay_day = 2021-03-21" in printed
    report = Path("report.html").read_text("utf-8")
    searched = "<time>2021-03-15</time> to <time>2021-03-30</time>"
    for text in ("alpha from 2021-03-10", "{{2021-03-10, fitted}}", searched):
        assert text in report


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        ({"decay_day": date(2021, 2, 1)}, {}, "before the model's first day, 2021-03-01"),
        ({"alpha_changes": [[3, date(2021, 3, 5)]]}, {}, "no day goes here"),
        ({"alpha": {"min": date(2021, 3, 5), "max": date(2021, 3, 9)}}, {}, "no day goes here"),
        ({"decay_day": {"min": 3, "max": date(2021, 3, 9)}}, {}, "only one bound is a date"),
        ({}, {"delay": [0.2, 0.3]}, "add up to 0.5"),
        ({}, {"delay": {"mean": 3}}, "needs the key sd"),
        ({}, {"delay": {"mean": {"min": 0, "max": 3}, "sd": 1}}, "delay.mean: make it"),
        ({}, {"weekday": True, "period": 7}, "a value a day"),
        ({}, {"score": "poisson", "noise": 3}, 'goes with score = "rmse"'),
        ({}, {"observe": "new_X"}, "new_R"),
    ],
)
def test_bad_dates_delays_and_spreads_are_refused(model, data, words):
    noisy_cases()
    with pytest.raises(InputError, match=words):
        fit(tables(model, data))


def two_series(first, second):
    rng, counts = np.random.default_rng(3), truth(29).counts
    values = np.column_stack([first(counts[:, 1], rng), second(counts[:, 2], rng)])
    write_cases(values, header="date,ill,well")
    return values.T, [DATA, DATA | {"value": "well", "observe": "R"}]


@pytest.mark.slow
def test_all_methods_give_each_series_its_own_variance():
    values, data = two_series(lambda x, rng: rng.normal(x, 150), lambda x, rng: rng.normal(x, 0.5))

    def loss(keys):
        curves = truth(29, alpha=keys[0], gamma=keys[1]).counts[:, 1:].T
        return np.log(((curves - values) ** 2).sum(axis=1)).sum()

    best = optimize.minimize(loss, [0.9, 0.25], method="Nelder-Mead", tol=1e-10).x
    content = tables(particles=400) | {"data": data}
    point_fits = [fresh_fit(content, method=method) for method in ("pso", "least-squares")]
    sampled = fresh_fit(content, method="abc")
    for point_fit in point_fits:
        assert list(point_fit.best.parameters.values()) == pytest.approx(best, rel=1e-5)
    for name, interval in sampled.posterior.items():
        assert interval.low < sampled.best.parameters[name] < interval.high
        width = 2 * 1.7 * point_fits[0].standard_errors[name]
        assert interval.high - interval.low == pytest.approx(width, rel=0.25)


def test_each_series_may_have_its_own_score():
    (ill, well), data = two_series(lambda x, rng: rng.poisson(x), lambda x, rng: rng.normal(x, 9))

    def loss(keys):
        curves = truth(29, alpha=keys[0], gamma=keys[1]).counts.T
        return (
            -stats.poisson.logpmf(ill, curves[1]).sum()
            - stats.norm.logpdf(well, curves[2], 9).sum()
        )

    best = optimize.minimize(loss, [0.9, 0.25], method="Nelder-Mead", tol=1e-10)
    data = [data[0] | {"score": "poisson"}, data[1] | {"noise": 9}]
    result = fresh_fit(tables() | {"data": data})
    assert list(result.best.parameters.values()) == pytest.approx(best.x, rel=1e-4)
    assert (result.best.score, result.aic) == pytest.approx((best.fun, 2 * best.fun + 4))


@pytest.mark.parametrize("keys", [{}, {"score": "poisson"}, {"noise": 8}])
@pytest.mark.parametrize("method", ["least-squares", "abc"])
@pytest.mark.slow
def test_a_weight_cannot_make_data_count_for_more_than_they_are(method, keys):
    noisy_cases()
    unweighted, heavy = (
        fresh_fit(tables(data={"weight": weight}, particles=50, **keys), method=method)
        for weight in (1, 100)
    )
    assert heavy == unweighted


def test_a_scale_takes_any_range():
    write_cases(0.1 * truth().counts[:, 1])
    assert_recovers(tables(scale={"min": 0.001, "max": 1, "log": True}), scale=0.1)


@pytest.mark.slow
def test_overdispersed_counts_under_poisson_do_not_choose_a_needless_structure():
    extra = {
        "structure": "best",
        "sigma": {"min": 0.2, "max": 20},
        "waning": {"min": 0, "max": 0.1},
    }
    winners = []
    for seed in range(5):
        write_cases(negbin(truth().counts[:, 1], 10, np.random.default_rng(seed)))
        winners.append(fresh_fit(tables(extra, score="poisson"), iterations=10).structure)
    assert winners.count("sir") >= 4


def test_a_fitted_day_is_reported_as_the_date_on_which_the_model_acts():
    noisy_cases()
    model = TOWN | {"I_phi": 5, "om": 3, "ro": 7, "beta": 0.02}
    model["beta_changes"] = [[{"min": 11.2, "max": 11.3}, 0.001]]
    result = fit(tables() | {"model": model}, iterations=1, replicates=0)
    assert result.dates == {"beta_changes[1,1]": "2021-03-13"}
