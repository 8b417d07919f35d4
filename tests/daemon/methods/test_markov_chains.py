"""The sampler for direct likelihoods, on densities whose integrals are known."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
from densities import hyperbola, hyperbola_levels, two_modes, unknowns
from scipy import signal, stats
from scipy.special import logsumexp
from threadpoolctl import threadpool_info, threadpool_limits

from sisifo.daemon import fit
from sisifo.daemon.methods.bayes import moves
from sisifo.daemon.methods.bayes.chains import CHAINS, Chains, bridge_log_evidence
from sisifo.daemon.methods.bayes.convergence import diagnose
from sisifo.daemon.methods.bayes.mcmc import MarkovSampler, MarkovState
from sisifo.daemon.methods.bayes.mcmc_checkpoint import MarkovCheckpoint
from sisifo.daemon.methods.bayes.transport import fit_map
from sisifo.daemon.spec.description import Prior
from sisifo.daemon.spec.priors import Priors
from sisifo.daemon.spec.trials import RandomStreams
from sisifo.daemon.store.checkpoint import read_checkpoint, write_checkpoint

from casefits import noisy_cases, tables, write_cases
from flowing import problem_of


def sampler_for(searched, seed=1, size=256):
    prior, marginals = Priors(searched), [Priors([each]) for each in searched]
    return MarkovSampler(prior, marginals, [prior, prior], size, RandomStreams(seed))


def run(sampler, log_likelihood, batches):
    """Return the chains if they converge within these batches."""
    for batch in batches:
        sampler.tell(batch, log_likelihood(sampler.ask(batch)))
        if sampler.state.chains and sampler.state.chains.converged:
            return sampler.state.chains
    return None


def test_a_curved_ridge_is_followed_to_its_ends():
    chains = run(sampler_for(unknowns(None, None, None)), hyperbola, range(3000))
    levels = hyperbola_levels(np.quantile(chains.draws()[:, 0], [0.05, 0.5, 0.95]))
    assert levels == pytest.approx([0.05, 0.5, 0.95], abs=0.02)
    assert chains.summary.log_evidence == pytest.approx(np.log(np.log(50)), abs=0.05)


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3))])
def test_two_separate_modes_get_their_weights(seed):
    chains = run(sampler_for(unknowns(None, None, None), seed, 800), two_modes, range(3000))
    assert (chains.draws()[:, 0] < 0.5).mean() == pytest.approx(0.3, abs=0.03)
    assert chains.summary.log_evidence == pytest.approx(0, abs=0.05)


def test_with_no_data_the_priors_come_back_even_one_with_a_pole():
    searched = unknowns(Prior("beta", 0.2, 3), Prior("normal", 0.9, 0.3))
    chains = run(sampler_for(searched), lambda points: np.zeros(len(points)), range(3000))
    expected = stats.beta(0.2, 3), stats.truncnorm(-3, 1 / 3, 0.9, 0.3)
    for draws, distribution in zip(chains.draws().T, expected, strict=True):
        assert stats.ks_1samp(draws, distribution.cdf).statistic < 0.05
    assert chains.summary.log_evidence == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("prior_sds", [8.5, 12, -9])
def test_data_far_in_a_tight_priors_tail_give_the_conjugate_posterior(prior_sds):
    prior_sd, noise = 0.02, 0.004
    shrinkage = prior_sd**2 / (prior_sd**2 + noise**2)
    observed = 0.3 + prior_sds * prior_sd / shrinkage
    sampler = sampler_for(unknowns(Prior("normal", 0.3, prior_sd)))
    chains = run(sampler, lambda x: stats.norm.logpdf(observed, x[:, 0], noise), range(400))
    assert chains.draws().mean() == pytest.approx(0.3 + prior_sds * prior_sd, abs=4e-4)
    assert chains.draws().std() == pytest.approx(noise * shrinkage**0.5, rel=0.08)
    evidence = stats.norm.logpdf(observed, 0.3, np.hypot(prior_sd, noise))
    assert chains.summary.log_evidence == pytest.approx(evidence, abs=0.05)


def test_chains_that_cannot_cross_between_modes_never_converge():
    """Each of many needles holds its own chains, and there are too many for the proposal."""
    centres = np.random.default_rng(1).uniform(0.1, 0.9, (32, 3))

    def needles(points):
        return logsumexp(-((points[:, None] - centres) ** 2).sum(axis=2) / 2e-10, axis=1)

    sampler = sampler_for(unknowns(None, None, None))
    starts = centres.repeat(8, axis=0) + np.random.default_rng(2).normal(0, 1e-5, (256, 3))
    chains = Chains.start(sampler.prior, sampler.marginal_priors, starts, needles(starts))
    sampler.state = MarkovState(chains=chains)
    assert run(sampler, needles, range(200)) is None
    assert chains.summary.worst_r_hat > 2


@pytest.mark.parametrize("stop", [1, 7, 30, 100])
def test_a_saved_state_goes_on_with_the_same_moves(stop):
    whole, resumed = (sampler_for(unknowns(None, Prior("gamma", 0.3, 0.2), None)) for _ in "ab")
    run(whole, hyperbola, range(stop))
    stored = json.loads(json.dumps(MarkovCheckpoint.encode(whole.state), allow_nan=False))
    resumed.state = MarkovCheckpoint.model_validate(stored).decode(resumed)
    for sampler in (whole, resumed):
        run(sampler, hyperbola, range(stop, stop + 40))
    assert MarkovCheckpoint.encode(resumed.state) == MarkovCheckpoint.encode(whole.state)


def test_the_map_inverts_and_has_the_jacobian_of_finite_differences():
    rng = np.random.default_rng(1)
    first = rng.beta(2, 5, 2000)
    second = 0.05 / (first + 0.1) * rng.lognormal(0, 0.05, 2000)
    points = np.column_stack([second, first, rng.beta(0.5, 8, 2000)])
    searched = unknowns(None, Prior("beta", 2, 5), Prior("beta", 0.5, 8))
    transport = fit_map(points, [Priors([each]) for each in searched])
    mapped = transport.forward(points)
    assert np.cov(mapped.images.T) == pytest.approx(np.eye(3), abs=0.35)
    back = transport.inverse(mapped.images)
    np.testing.assert_allclose(back.points, points, rtol=1e-6)
    np.testing.assert_allclose(back.log_jacobians, mapped.log_jacobians, atol=1e-6)
    steps = np.diag(1e-6 * points[0])
    slopes = (transport.forward(points[0] + steps).images - mapped.images[0]) / steps.sum(axis=0)
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(mapped.log_jacobians[0], abs=1e-3)


def autoregressive(correlation, length=2000):
    noise = np.random.default_rng(1).standard_normal((CHAINS, length + 200))
    return signal.lfilter([1], [1, -correlation], noise)[:, 200:]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_effective_sample_size_is_that_of_an_autoregression(correlation):
    draws = autoregressive(correlation)
    diagnostics = diagnose(np.exp(draws))
    expected = draws.size * (1 - correlation) / (1 + correlation)
    assert diagnostics.bulk_ess == pytest.approx(expected, rel=0.1)
    assert diagnostics.r_hat < 1.015


@pytest.mark.parametrize("fault", ["shifted", "narrow", "trend", "stuck"])
def test_r_hat_says_no(fault):
    draws = autoregressive(0, 200)
    if fault == "shifted":
        draws[:4] += 1.5
    elif fault == "narrow":
        draws[:16] /= 3
    elif fault == "trend":
        draws += np.linspace(0, 1, 200)
    else:
        draws[:] = draws[:, :1]
    assert diagnose(draws).r_hat > 1.02


def test_the_bridge_finds_a_normalising_constant_through_a_poor_proposal():
    target, proposal = stats.norm(0, 1), stats.norm(1, 0.7)
    samples = (each.rvs(20_000, random_state=1) for each in (target, proposal))
    log_weights = (target.logpdf(x) - 300 - proposal.logpdf(x) for x in samples)
    assert bridge_log_evidence(*log_weights) == pytest.approx(-300, abs=0.03)


PRODUCT = """[parameters]
a = 1
b = 1
[states]
X = 0
[flows]
fill = "-> X : 1000 * a * b"
"""


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("budget", [3000, 12_000, pytest.param(None, marks=pytest.mark.slow)])
def test_a_fit_on_a_ridge_is_right_or_has_no_posterior(budget):
    write_cases([20] * 100, range(1, 101))
    model = {"model": "flows", "model_file": problem_of(PRODUCT)["model_file"], "h": 1}
    data = {"file": "cases.csv", "time": "date", "value": "ill", "observe": "fill"}
    config = {
        "model": model | {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}},
        "data": data | {"start": "2021-03-01"},
        "fit": {"method": "bayes", "score": "poisson"},
    }
    result = fit(config, seed=1, budget=budget)
    assert result.diagnostics.converged == (budget is None)
    if budget:
        assert (result.posterior, result.log_evidence) == (None, None)
        assert any("did not converge" in warning for warning in result.warnings)
        return
    interval = result.posterior["a"]
    levels = hyperbola_levels([interval.low, interval.high])
    assert levels == pytest.approx([0.05, 0.95], abs=0.02)
    assert max(result.diagnostics.r_hat.values()) < 1.01
    assert min(result.diagnostics.tail_ess["b"], result.diagnostics.bulk_ess["b"]) > 400


def test_a_fit_that_importance_sampling_made_is_sampled_again_and_its_checkpoint_kept(caplog):
    noisy_cases(days=5)
    fit(tables(method="bayes"), seed=1, iterations=1)
    released = read_checkpoint(Path(__file__).parents[2] / "formats/2/bayes/estado.pso")
    ours = read_checkpoint(path := Path("estado.pso"))
    fields = {name: getattr(ours, name) for name in type(ours).model_fields}
    write_checkpoint(path, type(ours).model_construct(**fields), released.model_extra)
    before = path.read_bytes()
    with caplog.at_level(logging.INFO):
        assert fit(tables(method="bayes"), seed=1, iterations=2).iterations == 2
    assert "could miss the ends of a ridge" in caplog.text
    assert "Resuming" not in caplog.text
    assert Path("estado.pso.outdated.bak").read_bytes() == before


def test_a_later_population_whose_runs_all_fail_is_dropped():
    sampler = sampler_for(unknowns(None), size=64)

    def log_likelihood(points):
        if sampler.state.finished:
            return np.full(len(points), -np.inf)
        return stats.norm.logpdf(points[:, 0], 0.5, 0.05)

    assert run(sampler, log_likelihood, range(400)).draws().std() == pytest.approx(0.05, rel=0.1)


def test_maps_are_fitted_on_one_thread_whatever_the_cores(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def fit_and_note(*arguments):
        seen.update(threads())
        return fit_map(*arguments)

    seen = set()
    monkeypatch.setattr(moves, "fit_map", fit_and_note)
    with threadpool_limits(2):
        run(sampler_for(unknowns(None, None, None)), hyperbola, range(1))
        assert (seen, threads()) == ({1}, {2})
