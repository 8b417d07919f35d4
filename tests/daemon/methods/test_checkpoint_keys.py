"""The keys that each method stores. Users' checkpoints have them, so they must never change."""

from sisifo.daemon import fit

import chain
from casefits import noisy_cases, tables
from helpers import read_json


def checkpoint_of(method):
    noisy_cases(days=5)
    fit(tables(method=method), seed=1, iterations=2, replicates=0)
    return read_json("estado.pso")


def test_the_stored_keys_of_pso():
    saved = checkpoint_of("pso")
    assert {"birds", "rates", "halvings", "stalled", "polished"} <= saved.keys()
    assert " ".join(saved["birds"][0]) == "position velocity best_position best"


def test_the_stored_keys_of_abc():
    population = checkpoint_of("abc")["population"]
    assert " ".join(population) == "points numbers losses level step steps_here moves ended earlier"


def test_the_stored_keys_of_bayes_by_filters():
    config = chain.tables(beta={"min": 1, "max": 2})
    fit(config, seed=1, iterations=1)
    assert " ".join(read_json("estado.pso")["importance_sampler"]) == (
        "proposal waiting restarts_left batches batches_drawn inverse_temperature explored ends "
        "abandoned is_refining"
    )
    fit(config, seed=1)
    saved = read_json("estado.pso")
    assert {"filter_particles", "replicate_gaps", "particle_days"} <= saved.keys()
    sampler = saved["importance_sampler"]
    assert " ".join(sampler) == "proposal batches modes batches_drawn"
    assert " ".join(sampler["batches"][0]) == "proposal mass_in_cube points first_number losses"
    assert " ".join(sampler["proposal"]) == "mixture map ends"
    assert " ".join(sampler["proposal"]["mixture"]) == (
        "weights means cholesky_factors degrees_of_freedom"
    )
    assert " ".join(sampler["proposal"]["map"]) == (
        "order links offsets input_means input_sds degree mean_coefficients scale_coefficients"
    )
    assert " ".join(read_json("fit.json")["diagnostics"]) == (
        "converged summary effective_draws filter_particles filter_noise tail_ess pareto_k"
    )


def test_the_stored_keys_of_bayes_by_chains():
    annealed = checkpoint_of("bayes")["annealed_population"]
    assert " ".join(annealed) == (
        "population kernel counts inverse_temperature log_evidence temperatures sweeps"
    )
    assert " ".join(annealed["population"]) == "points log_likelihoods images log_jacobians"
    assert " ".join(annealed["kernel"]) == "map mixture archive step_sizes"
    fit(tables(method="bayes"), seed=1, iterations=90)
    chains = read_json("estado.pso")["chains"]
    assert " ".join(chains) == (
        "population kernel counts earlier_tails independence_moves rounds sweeps kept summary"
    )
    assert " ".join(chains["summary"]) == (
        "r_hat bulk_ess tail_ess drift likelihood_r_hat log_evidence"
    )
