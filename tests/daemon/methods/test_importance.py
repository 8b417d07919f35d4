"""The sampler for filters, on known densities with a filter's noise added."""

import json

import numpy as np
import pytest
from densities import hyperbola, hyperbola_levels, unknowns
from scipy import special, stats

from sisifo.daemon.methods.bayes.importance import ImportanceSampler
from sisifo.daemon.methods.bayes.importance_checkpoint import ImportanceCheckpoint
from sisifo.daemon.methods.bayes.importance_checks import SampleSummary, pareto_k, tail_ess
from sisifo.daemon.methods.bayes.searching import SearchState
from sisifo.daemon.methods.weights import weighted_quantiles
from sisifo.daemon.spec.description import Prior
from sisifo.daemon.spec.priors import Priors
from sisifo.daemon.spec.trials import RandomStreams

MORE_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 4)]


def sampler_for(dimensions, seed=1, prior=None):
    searched = unknowns(*[prior] * dimensions)
    prior, marginals = Priors(searched), [Priors([each]) for each in searched]
    uncorrelated = np.zeros(dimensions, bool)
    return ImportanceSampler(prior, marginals, [prior], uncorrelated, RandomStreams(seed))


def run(sampler, log_likelihood, batches, noise=1.0):
    """Return the first result that has converged, as a fit of any budget would."""
    for batch in batches:
        size = (
            96
            if isinstance(sampler.state, SearchState)
            else 100 * (1 + sampler.state.batches_drawn)
        )
        points, mass = sampler.ask(size, batch)
        # The estimate of the likelihood itself is unbiased, as a filter's is.
        errors = np.random.default_rng(batch).normal(-(noise**2) / 2, noise, len(points))
        sampler.tell(points, mass, batch, -log_likelihood(points) - errors)
        if (result := sampler.result()) and result.summary.converged:
            return result
    return None


@pytest.mark.parametrize("seed", [1, *MORE_SEEDS])
def test_a_noisy_ridge_is_not_called_converged_until_its_ends_are_reached(seed):
    sample = run(sampler_for(3, seed), hyperbola, range(100)).sample
    low, high = hyperbola_levels(weighted_quantiles(sample.points, sample.weights, [0.05, 0.95]))
    assert (high - low)[:2] == pytest.approx(0.895, abs=0.055)
    assert sample.log_evidence == pytest.approx(np.log(np.log(50)), abs=0.2)


def test_the_evidence_is_not_flattered_by_proposals_that_were_fitted_to_the_sample():
    normal = stats.multivariate_normal(np.full(6, 0.5), 0.001 * (np.eye(6) + 1))
    sample = run(sampler_for(6), normal.logpdf, range(100), noise=0.5).sample
    assert sample.log_evidence == pytest.approx(0, abs=0.08)


@pytest.mark.parametrize("seed", [1, *MORE_SEEDS])
def test_a_narrow_second_mode_gets_its_weight(seed):
    def modes(points):
        narrow = stats.norm.logpdf(points, [0.15, 0.3], 0.01).sum(axis=1)
        wide = stats.norm.logpdf(points, [0.7, 0.6], 0.025).sum(axis=1)
        return np.logaddexp(np.log(0.3) + narrow, np.log(0.7) + wide)

    sample = run(sampler_for(2, seed), modes, range(100)).sample
    assert sample.weights @ (sample.points[:, 0] < 0.4) == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize(("depth", "is_dropped"), [(5, False), (200, True)])
def test_a_noisy_mode_far_below_a_refined_one_gets_no_more_particles(depth, is_dropped):
    sampler = sampler_for(2)
    sampler.state = SearchState(0, [0], restarts_left=0, is_refining=True)
    run(sampler, lambda points: np.zeros(len(points)), range(1), noise=0)
    run(sampler, lambda points: -depth - 300 * points.sum(axis=1) ** 4, range(1, 2), noise=0)
    assert sampler.abandon_search() == is_dropped
    assert isinstance(sampler.state, SearchState) != is_dropped


@pytest.mark.parametrize("shapes", [(0.1, 2), (1, 0.1)])
def test_a_priors_pole_keeps_its_mass(shapes):
    sampler = sampler_for(1, prior=Prior("beta", *shapes))
    sample = run(sampler, lambda points: -points[:, 0], range(30), noise=0.3).sample
    evidence = special.hyp1f1(shapes[0], sum(shapes), -1)
    assert sample.log_evidence == pytest.approx(np.log(evidence), abs=0.1)


def test_a_filter_that_is_far_too_noisy_gives_no_posterior():
    sampler = sampler_for(2)
    normal = stats.multivariate_normal([0.5, 0.5], 0.01)
    assert run(sampler, normal.logpdf, range(20), noise=0)
    sampler.discard_batches()
    assert run(sampler, normal.logpdf, range(20, 32), noise=4) is None
    assert sampler.result().summary.pareto_k > 0.7


@pytest.mark.parametrize("stop", [1, 25, 70])
def test_a_saved_state_goes_on_with_the_same_draws(stop):
    def encode(sampler):
        return ImportanceCheckpoint.encode(sampler.state, 64, [], 0)

    whole, resumed = sampler_for(3), sampler_for(3)
    run(whole, hyperbola, range(stop))
    stored = ImportanceCheckpoint.model_validate(json.loads(json.dumps(encode(whole))))
    resumed.state = stored.sampler.decode(resumed.marginal_priors)
    for sampler in (whole, resumed):
        run(sampler, hyperbola, range(stop, stop + 2))
    assert encode(resumed) == encode(whole)


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_is_the_shape_of_the_weights_tail(shape):
    weights = stats.genpareto(shape).ppf((np.arange(20_000) + 0.5) / 20_000)
    assert pareto_k(weights / weights.sum()) == pytest.approx(shape, abs=0.03)


def test_a_single_weight_has_an_infinite_pareto_k():
    assert pareto_k(np.eye(100)[0]) == np.inf


def test_the_tail_ess_gives_the_variance_of_a_tails_weight_between_samples():
    proposal, edge = stats.norm(0, 1.6), stats.norm.ppf(0.05)
    draws = proposal.rvs((2000, 1000), random_state=1)
    weights = stats.norm.pdf(draws) / proposal.pdf(draws)
    weights /= weights.sum(axis=1, keepdims=True)
    expected = 0.05 * 0.95 / (weights * (draws < edge)).sum(axis=1).var()
    assert tail_ess(draws[0, :, None], weights[0]) == pytest.approx([expected], rel=0.2)


@pytest.mark.parametrize(
    ("proposal_sd", "earlier_end", "count", "converged"),
    [(1.3, 2.33, 2000, True), (1.3, 1.5, 2000, False), (0.4, 9, 5000, False), (1.3, 9, 200, False)],
    ids=["sound", "mass past the ends", "too narrow a proposal", "too few"],
)
def test_the_rule_for_stopping(proposal_sd, earlier_end, count, converged):
    proposal = stats.norm(0, proposal_sd)
    draws = proposal.rvs(count, random_state=1)
    weights = stats.norm.pdf(draws) / proposal.pdf(draws)
    ends = np.array([[-earlier_end], [earlier_end]])
    assert SampleSummary.of(draws[:, None], weights / weights.sum(), ends).converged == converged
