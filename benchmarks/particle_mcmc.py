"""A plain particle MCMC for a random SEIR, which shares no code with Sísifo.

It is particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010) with random-walk
moves in the logarithms of the unknowns, and a bootstrap filter that resamples every day.
"""

import numpy as np
from scipy.special import gammaln

PEOPLE, EXPOSED, INFECTIOUS = 1_000_000, 100, 100
SCALE, DISPERSION = 0.5, 200
CHAINS, PARTICLES = 24, 96


def advance(state, rates, day, rng):
    """Take a day's binomial step, and return the new state and the onsets."""
    susceptible, exposed, infectious, log_drift = state
    if day > 0 and "beta.roughness" in rates:
        log_drift = log_drift + rates["beta.roughness"] * rng.standard_normal(log_drift.shape)
    force = rates["beta"] * np.exp(log_drift) * infectious / PEOPLE
    infected = rng.binomial(susceptible, -np.expm1(-force))
    onsets = rng.binomial(exposed, -np.expm1(-1 / rates["latent"]))
    recovered = rng.binomial(infectious, -np.expm1(-1 / rates["infectious"]))
    moved = susceptible - infected, exposed + infected - onsets, infectious + onsets - recovered
    return (*moved, log_drift), onsets


def first_state(shape):
    counts = PEOPLE - EXPOSED - INFECTIOUS, EXPOSED, INFECTIOUS, 0.0
    return tuple(np.full(shape, count) for count in counts)


def simulate(truth, days, rng):
    state, counts = first_state(1), []
    for day in range(days):
        state, (onsets,) = advance(state, truth, day, rng)
        counts.append(rng.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + SCALE * onsets)))
    return counts


def log_likelihoods(rates, counts, rng, particles=PARTICLES):
    """Filter many points at once. Each of `rates` is a column."""
    points = len(rates["beta"])
    state, total, rows = first_state((points, particles)), 0, np.arange(points)[:, None]
    for day, count in enumerate(counts):
        state, onsets = advance(state, rates, day, rng)
        means = np.maximum(SCALE * onsets, 1e-3)
        logs = count * np.log(means) - (count + DISPERSION) * np.log(means + DISPERSION)
        constant = gammaln(count + DISPERSION) - gammaln(DISPERSION) - gammaln(count + 1)
        top = logs.max(axis=1, keepdims=True)
        cumulative = np.exp(logs - top).cumsum(axis=1)
        total += top[:, 0] + np.log(cumulative[:, -1] / particles)
        total += constant + DISPERSION * np.log(DISPERSION)
        teeth = (np.arange(particles) + rng.random((points, 1))) / particles + rows
        parents = np.searchsorted((cumulative / cumulative[:, -1:] + rows).ravel(), teeth)
        state = tuple(values.ravel()[parents] for values in state)
    return total


def sample(ranges, truth, counts, sweeps, rng):
    """Return draws by chain, sweep and unknown. The priors are uniform within `ranges`.

    The first quarter of the sweeps tunes the moves, and is dropped.
    """
    low, high = np.log(list(ranges.values())).T

    def log_target(logs):
        inside = ((logs > low) & (logs < high)).all(axis=1)
        targets = np.full(len(logs), -np.inf)
        if inside.any():
            rates = dict(zip(ranges, np.exp(logs[inside]).T[:, :, None], strict=True))
            targets[inside] = log_likelihoods(rates, counts, rng) + logs[inside].sum(axis=1)
        return targets

    current = np.tile(np.log([truth[name] for name in ranges]), (CHAINS, 1))
    targets, factor, draws = log_target(current), 0.05 * np.eye(len(ranges)), []
    for sweep in range(1, sweeps + 1):
        sizes = np.exp(rng.uniform(-1.2, 0.4, (CHAINS, 1)))
        proposed = current + sizes * rng.standard_normal(current.shape) @ factor.T
        proposed_targets = log_target(proposed)
        accepted = np.log(rng.random(CHAINS)) < proposed_targets - targets
        current = np.where(accepted[:, None], proposed, current)
        targets = np.where(accepted, proposed_targets, targets)
        draws.append(current)
        if sweep % 100 == 0 and sweep <= sweeps // 4:
            factor = np.linalg.cholesky(np.cov(np.vstack(draws[sweep // 2 :]).T))
    return np.exp(np.stack(draws[sweeps // 4 :], axis=1))
