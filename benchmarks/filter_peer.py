"""The boarding school's filter in pypomp, with its vectorised and approximate binomials."""

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from pypomp.random import fast_binomial


def rinit(theta_, key, covars, t0):
    return {"S": 762.0, "I": 1.0}


@pypomp.vectorized
def rproc(X_, theta_, key, covars, t, dt):
    s, i = X_["S"], X_["I"]
    first, second = jax.random.split(key)
    infections = fast_binomial(first, s, -jnp.expm1(-theta_["beta"] * i / 763 * dt))
    recoveries = fast_binomial(second, i, jnp.full_like(i, -jnp.expm1(-theta_["gamma"] * dt)))
    return {"S": s - infections, "I": i + infections - recoveries}


def dmeas(Y_, X_, theta_, covars, t):
    return jax.scipy.stats.poisson.logpmf(Y_["ill"], jnp.maximum(0.97 * X_["I"], 1e-3))


def pypomp_filter(counts, particles):
    """Return a job that takes a seed and gives a log-likelihood."""
    model = pypomp.Pomp(
        pd.DataFrame({"ill": counts}, index=[float(day) for day in range(1, len(counts) + 1)]),
        pypomp.PompParameters({"beta": 1.9, "gamma": 0.48}),
        ["S", "I"],
        0.0,
        rinit,
        rproc,
        dmeas=dmeas,
        nstep=12,
    )

    def job(seed):
        model.pfilter(particles, key=jax.random.key(seed))
        return float(model.results_history[-1].logLiks.values.item())

    return job
