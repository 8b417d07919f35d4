"""The scores binomial, lognormal and rounded-normal, and spreads that have ranges, in fits."""

import json
from pathlib import Path

import numpy as np
import pytest
from distributions import log_density
from scipy import optimize, stats

from sisifo.calculator.contract.model import Cancellation
from sisifo.daemon import fit, likelihood
from sisifo.daemon.findings.scenarios.series import RegularSeries
from sisifo.daemon.fitting import Flags, prepare
from sisifo.daemon.forecast.history.locations import read_locations
from sisifo.daemon.scores.solutions import BatchSolutions
from sisifo.daemon.spec.priors import Priors
from sisifo.daemon.spec.readers.fitfile import read_spec
from sisifo.daemon.spec.trials import Trials, UnitBox
from sisifo.daemon.store.fingerprints import Fingerprints
from sisifo.protocol import InputError

import chain
from casefits import TRUTH, noisy_cases, tables, truth, write_cases, write_toml

KINDS = ["binomial", "beta-binomial", "lognormal", "rounded-normal"]
SPREADS = {"binomial": None, "beta-binomial": 60, "lognormal": 0.2, "rounded-normal": 40}
SCALES = {"binomial": 1e-3, "beta-binomial": 1e-3, "lognormal": 50, "rounded-normal": 0.6}
TESTED = 300 + 40 * (np.arange(30) % 7)
WIDE = {"min": 1, "max": 1e5, "log": True}


def means_of(kind, scale, **keys):
    return scale * truth(29, **keys).counts[:, 1] * (TESTED if "binomial" in kind else 1)


def sample(kind):
    """Write a series that SciPy draws, and return it."""
    means, spread, rng = means_of(kind, SCALES[kind]), SPREADS[kind], np.random.default_rng(4)
    if kind == "lognormal":
        values = stats.lognorm.rvs(spread, scale=means, random_state=rng).round(2)
    elif kind == "rounded-normal":
        values = rng.normal(means, np.sqrt(0.4 * means + means**2 / spread)).round().clip(0)
    else:
        chances = means / TESTED
        if spread:
            chances = rng.beta(spread * chances, spread * (1 - chances))
        values = rng.binomial(TESTED, chances)
    write_cases(np.column_stack([values, TESTED]), header="date,ill,tested")
    return values


def config(kind, model=(), *, fits_spread=False, **keys):
    settings = {"score": kind.removeprefix("beta-"), "scale": SCALES[kind]}
    if SPREADS[kind] and not fits_spread:
        settings["noise" if kind == "lognormal" else "dispersion"] = SPREADS[kind]
    elif kind == "beta-binomial":
        settings["dispersion"] = WIDE
    return tables(model, {"trials": "tested"} if "binomial" in kind else {}, **settings | keys)


def objective_of(tables):
    return prepare(tables, Flags())[0].objective


def solve(objective, *points):
    space = objective.space
    numbers = np.arange(len(points))
    trials = Trials(numbers, np.array(points, float), numbers + 1)
    model, base = space.check(points[0])
    batch = model.run(space.problems(base, trials), Cancellation.new())
    return BatchSolutions(batch, trials, space)


def compare(objective, *points):
    return objective.comparison.compare(solve(objective, *points))


def scipy_loss(kind, values, scale, spread, **keys):
    return -log_density(kind, values, means_of(kind, scale, **keys), spread, scale, TESTED).sum()


def minimise(loss, start):
    options = {"xatol": 1e-7, "fatol": 1e-9}
    found = optimize.minimize(
        lambda logs: loss(*np.exp(logs)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), found.fun


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [0.9, 0.3])
def test_the_direct_likelihood_is_scipys(kind, alpha):
    expected = -scipy_loss(kind, sample(kind), SCALES[kind], SPREADS[kind], alpha=alpha)
    assert likelihood(config(kind, TRUTH | {"alpha": alpha})) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [0.9, 0.3])
def test_a_filter_of_equal_particles_gives_scipys_likelihood(kind, alpha):
    expected = -scipy_loss(kind, sample(kind), SCALES[kind], SPREADS[kind], alpha=alpha)
    still = {"min": 0.1, "max": 3, "drift": True, "roughness": 1e-50}
    model = TRUTH | {"alpha": still, "h": 0.05}
    space = objective_of(config(kind, model, method="bayes")).space
    trials = Trials(np.arange(1), np.array([[alpha, 32.0]]), np.array([1]))
    task, base = space.check([alpha, 32])
    result = task.run(space.problems(base, trials), Cancellation.new()).named[0]
    assert result.log_likelihood == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_filter_agrees_with_the_forward_algorithm(kind):
    tested = 12 if "binomial" in kind else None
    scale = 1 / 16 if tested else 0.8
    spread = {"lognormal": 0.5, "binomial": None}.get(kind, 9)
    exact = chain.forward(
        1.2,
        0.3,
        lambda count, ill: np.exp(
            log_density(kind, count, scale * ill * (tested or 1), spread, scale, tested)
        ),
    )
    keys = {"noise" if kind == "lognormal" else "dispersion": spread, "trials": tested}
    fitfile = chain.tables()
    fitfile["data"] |= {key: value for key, value in keys.items() if value}
    fitfile["fit"] |= {"score": kind.removeprefix("beta-"), "scale": scale}
    assert likelihood(fitfile, 100_000) == pytest.approx(exact, abs=0.04)


def test_only_a_filter_with_a_later_score_needs_a_later_worker():
    def sent(score, **data):
        fitfile = chain.tables(beta={"min": 1, "max": 2})
        fitfile["data"] |= {"score": score, **data}
        space = objective_of(fitfile).space
        trial = Trials(np.arange(1), space.bounds()[:1], np.array([1])).one(0)
        return dict(space.pairs(trial))["task"], json.loads(space.file.read())["series"][0]

    task, series = sent("negbin", dispersion=WIDE)
    assert (task, "trials" in series) == ("likelihood", False)
    assert sent("lognormal")[0] == "likelihood-v2"
    task, series = sent("binomial", trials=9)
    assert (task, series["trials"]) == ("likelihood-v2", [9] * 8)


@pytest.mark.parametrize("kind", KINDS)
def test_the_profile_is_the_maximum_over_the_scale_and_the_spread(kind):
    values = sample(kind)
    objective = objective_of(config(kind, fits_spread=True, scale="fit"))
    run = compare(objective, [0.85, 0.25])
    (scale, spread), loss = minimise(
        lambda scale, spread: scipy_loss(kind, values, scale, spread, alpha=0.85),
        [SCALES[kind], SPREADS[kind] or 1],
    )
    assert run.losses[0] == pytest.approx(loss, abs=2e-3)
    assert run.scales[0, 0] == pytest.approx(scale, rel=2e-3)
    assert kind == "binomial" or run.spreads[0, 0] == pytest.approx(spread, rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_squared_residuals_differ_as_twice_the_losses_do(kind):
    sample(kind)
    objective = objective_of(config(kind, scale="fit"))
    runs = compare(objective, [0.9, 0.25], [0.8, 0.2], [1.1, 0.3])
    residuals = objective.comparison.residuals(runs.fitted, runs.spreads[0], runs.scales)
    assert np.diff((residuals**2).sum(axis=1)) == pytest.approx(2 * np.diff(runs.losses))


@pytest.mark.parametrize("kind", KINDS)
def test_least_squares_finds_the_maximum_likelihood_and_its_curvature(kind):
    values = sample(kind)
    result = fit(config(kind), method="least-squares", seed=1, iterations=20)

    def loss(alpha, gamma):
        return scipy_loss(kind, values, SCALES[kind], SPREADS[kind], alpha=alpha, gamma=gamma)

    best, least = minimise(loss, [0.9, 0.25])
    assert result.best.score == pytest.approx(least, abs=1e-5)
    assert result.aic == pytest.approx(2 * least + 4, abs=1e-3)
    steps = 1e-3 * np.eye(2)
    hessian = [
        [
            loss(*best + a + b) - loss(*best + a - b) - loss(*best - a + b) + loss(*best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6)))
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.25)
    assert not any("poor" in warning or "streaks" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "model"),
    [("pso", {}), ("least-squares", {}), ("bayes", {}), ("abc", {"method": "binomial", "h": 0.25})],
)
def test_every_method_fits_with_an_unknown_scale_and_spread(kind, method, model):
    values = sample(kind)
    (_, gamma, _, _), least = minimise(
        lambda alpha, gamma, scale, spread: scipy_loss(
            kind, values, min(scale, 1.5 * SCALES[kind]), spread, alpha=alpha, gamma=gamma
        ),
        [0.9, 0.25, SCALES[kind], SPREADS[kind] or 1],
    )
    fitfile = config(kind, model, fits_spread=True, scale={"min": 0, "max": 1.5 * SCALES[kind]})
    if method != "pso":
        fitfile["scenario"] = [{"name": "less", "from": 5, "multiply": {"alpha": 0.5}}]
    effort = {"abc": {"budget": 8000}, "bayes": {}}.get(method, {"iterations": 80})
    result = fit(fitfile, method=method, seed=1, **effort)
    if result.posterior:
        assert 0.9 * result.posterior["gamma"].low < gamma < 1.1 * result.posterior["gamma"].high
    else:
        assert result.best.score == pytest.approx(least, abs=0.02)
    assert (result.folder / "scenarios.csv").exists() == (method != "pso")


@pytest.mark.slow
def test_a_drift_is_fitted_to_positives_and_forecast():
    sample("beta-binomial")
    drifting = {"min": 0.1, "max": 3, "drift": True, "roughness": 0.02}
    fitfile = config("beta-binomial", {"alpha": drifting, "gamma": 0.25})
    fitfile["scenario"] = [{"name": "less", "from": 5, "multiply": {"alpha": 0.5}}]
    result = fit(fitfile, method="bayes", seed=1, budget=3000)
    assert result.posterior["alpha"].median == pytest.approx(0.9, rel=0.15)
    assert "alpha.roughness" not in result.posterior
    assert (result.folder / "forecast.csv").exists()


def test_a_scenario_of_positives_is_among_the_median_number_of_trials():
    sample("binomial")
    ahead = objective_of(config("binomial")).ahead()
    series = RegularSeries(ahead.comparison.data.aligned_series[0], ahead.comparison)
    expected = series.expected(solve(ahead, [0.9, 0.25]))[0]
    assert expected == pytest.approx(np.median(TESTED) * truth(36).counts[:, 1])


def test_a_forecast_reads_each_locations_own_trials():
    rows = [
        f"2021-03-0{day},{place},2,{n + day}"
        for place, n in (("a", 10), ("b", 50))
        for day in (1, 2, 3)
    ]
    Path("cases.csv").write_text("\n".join(["date,place,ill,tested", *rows]), encoding="utf-8")
    spec = read_spec(config("binomial"), Flags())
    locations = read_locations(spec, "place", counts_only=False).locations
    tested = [each.current_data.aligned_series[0].denominators.tolist() for each in locations]
    assert tested == [[11, 12, 13], [51, 52, 53]]


def test_a_method_that_profiles_a_spread_says_that_it_ignores_its_prior(caplog):
    noisy_cases()
    prepare(tables(noise=WIDE | {"prior": {"exponential": 5}}), Flags())
    assert "pso ignores the prior of noise" in caplog.text


def test_a_forecast_of_positives_is_among_the_median_number_of_trials():
    sample("binomial")
    ahead = objective_of(config("binomial", forecast=7)).ahead()
    fitted = compare(ahead, [0.9, 0.25]).fitted[0]
    assert fitted[30:] == pytest.approx(np.median(TESTED) * truth(36).counts[30:, 1] / 1000)


@pytest.mark.parametrize(
    ("score", "key", "low", "high", "expected"),
    [
        ("rmse", "noise", 20, 30, 20),
        ("rmse", "noise", 0, 2, 2),
        ("negbin", "dispersion", 0.1, 0.5, 0.5),
        ("lognormal", "noise", 3, 9, 3),
        ("rounded-normal", "dispersion", 2000, 3000, 2000),
    ],
)
def test_a_range_bounds_a_profiled_spread(score, key, low, high, expected):
    noisy_cases()
    ranged = objective_of(tables(score=score, **{key: {"min": low, "max": high}}))
    run = compare(ranged, [0.9, 0.25])
    assert run.spreads[0, 0] == pytest.approx(expected, rel=1e-3)
    fixed = likelihood(tables(TRUTH, score=score, **{key: run.spreads[0, 0]}))
    assert run.scores[0] == pytest.approx(-fixed)


def test_a_range_that_holds_the_spread_back_is_blamed():
    noisy_cases()
    result = fit(tables(noise={"min": 0, "max": 2}), seed=1, iterations=30)
    assert any("Widen the range of noise" in warning for warning in result.warnings)


def test_a_share_above_one_is_reported():
    sample("binomial")
    result = fit(config("binomial", scale=1), seed=1, iterations=3)
    assert any("observe a share from 0 to 1" in warning for warning in result.warnings)


def test_spreads_and_roughness_are_sampled_under_their_priors():
    noisy_cases()
    roughness = {"min": 0, "max": 0.3, "prior": {"exponential": 0.1}}
    drifting = {"min": 0.1, "max": 3, "drift": True, "roughness": roughness}
    fitfile = tables(
        {"alpha": drifting, "gamma": 0.25},
        method="bayes",
        score="negbin",
        dispersion={"min": 2, "max": 50},
    )
    sampled = objective_of(fitfile).space.sampled
    assert [parameter.name for parameter in sampled] == ["alpha", "dispersion", "alpha.roughness"]
    levels = np.linspace(0.01, 0.99, 9)
    priors = Priors(sampled)
    unit = priors.place(levels[:, None].repeat(3, axis=1))
    _, dispersions, roughnesses = UnitBox(sampled).from_unit(unit).T
    assert dispersions == pytest.approx(2 + 48 * levels)
    exponential = stats.truncexpon(3, scale=0.1)
    assert roughnesses == pytest.approx(exponential.ppf(levels), abs=1e-7)
    jacobian = dispersions * np.log(25) * roughnesses * np.log(1e7)
    density = exponential.pdf(roughnesses) / 48 * jacobian
    assert priors.log_density(unit) == pytest.approx(np.log(density), abs=1e-5)


def test_each_new_setting_changes_the_fingerprint():
    sample("binomial")
    drift = {"min": 0.1, "max": 3, "drift": True}
    fitfiles = [
        *(tables(noise=noise) for noise in ({"min": 1, "max": 9}, {"min": 1, "max": 8}, 8)),
        *(tables(data={"trials": n}, score="binomial") for n in ("tested", 900, 901)),
        *(
            tables(method="bayes", noise={"min": 1, "max": 9, "prior": {"exponential": mean}})
            for mean in (1, 2)
        ),
        *(
            tables({"alpha": drift | {"roughness": roughness}}, method="bayes")
            for roughness in (0.1, 1, {"min": 0, "max": 1})
        ),
    ]
    settings = {Fingerprints.of(objective_of(fitfile)).setting for fitfile in fitfiles}
    assert len(settings) == len(fitfiles)


@pytest.mark.parametrize("name", ["binomial", "lognormal", "rounded-normal"])
def test_a_script_with_a_scores_name_wins(name):
    noisy_cases()
    Path(name).write_text("Return[42];", encoding="utf-8")
    assert fit(write_toml(tables(score=name)), seed=1, iterations=1).best.score == 42


def test_a_spread_is_not_inherited_under_another_score():
    sample("binomial")
    data = {"score": "binomial", "trials": "tested"}
    comparison = objective_of(tables(data=data, score="negbin", dispersion=3)).comparison
    assert comparison.series[0].kind == "binomial"


def test_values_that_a_score_cannot_give_are_left_out():
    write_cases([(3, 9), (0, 0), (-1, 9), (0, 9), (5, 9)], header="date,ill,tested")
    binomial = objective_of(config("binomial")).comparison
    assert binomial.observed.tolist() == [3, 0, 5]
    lognormal = objective_of(config("lognormal")).comparison
    assert lognormal.observed.tolist() == [3, 5]
    assert any("leaves out 3 at or below 0" in note for note in lognormal.data.notes)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,8", "9 positives are more than the 8 trials"),
        ("0.25,8", "0.25 is no count"),
        ("2,8.5", "8.5 is no number of trials"),
        ("2,", "2 positives have no number of trials"),
    ],
)
def test_a_bad_row_of_positives_is_refused_with_its_line(row, message):
    text = f"date,ill,tested\n2021-03-01,1,9\n2021-03-02,{row}\n2021-03-03,1,9\n"
    Path("cases.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"cases.csv:3: .*{message}"):
        objective_of(config("binomial"))


def test_a_misspelt_column_of_trials_is_refused_under_its_own_key():
    Path("cases.csv").write_text("date,ill,tests\n2021-03-01,1,9\n", encoding="utf-8")
    with pytest.raises(InputError, match='trials: there is no column "tested"'):
        objective_of(config("binomial"))


@pytest.mark.parametrize(
    ("model", "data", "settings", "message"),
    [
        ({}, {}, {"score": "binomial"}, "needs trials in"),
        ({}, {"trials": 5}, {}, 'trials: this goes with score = "binomial"'),
        ({}, {"trials": 0}, {"score": "binomial"}, "trials: .*is not allowed"),
        ({}, {"trials": 5, "cumulative": True}, {"score": "binomial"}, "no running total"),
        ({}, {"trials": "n", "as_of": "when"}, {"score": "binomial"}, "no as_of"),
        ({}, {}, {"score": "rounded-normal", "scale": 2}, "2 is above 1"),
        ({}, {}, {"score": "lognormal", "dispersion": 2}, "dispersion: this goes with"),
        ({}, {}, {"noise": {"min": 3, "max": 2}}, "Swap them"),
        ({}, {}, {"noise": {"min": 0, "max": 2, "log": True}}, "starts above 0"),
        ({}, {}, {"noise": {"min": 0}}, "needs the key max"),
        ({}, {}, {"score": "negbin", "dispersion": {"min": 1, "max": 1e9}}, "to 1,000,000"),
        ({}, {}, {"noise": WIDE | {"prior": {"exponential": [1]}}}, "exponential = mean"),
        ({}, {}, {"noise": WIDE | {"prior": {"exponential": 0}}}, "exponential = mean"),
        ({"alpha": {"min": 1, "max": 2, "roughness": 0.1}}, {}, {}, "Add drift = true"),
    ],
)
def test_bad_settings_are_refused(model, data, settings, message):
    noisy_cases()
    with pytest.raises(InputError, match=message):
        objective_of(tables(model, data, **settings))
