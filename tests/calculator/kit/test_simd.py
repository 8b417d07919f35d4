import numba
import numpy as np
import pytest
from scipy import stats

from sisifo.calculator.kit.simd import functions, random
from sisifo.calculator.kit.simd.vectors import block_of

LANES = (0,) * 4


@numba.njit
def apply_all(lanes, values, out):
    given, answers = block_of(values, lanes), block_of(out, lanes)
    count = values.size // len(given)
    for row in range(count):
        x = given[row]
        answers[row], answers[count + row] = functions.exp(x), functions.expm1(x)
        answers[2 * count + row] = functions.log(abs(x))
        answers[3 * count + row] = functions.log1p(abs(x))


@numba.njit
def fill(lanes, work, n, hazard, out):
    block, answers = block_of(work, lanes), block_of(out, lanes)
    for lane in range(len(block)):
        random.seed_lane(block, lane, 1, lane, 0)
        block[4, lane], block[5, lane] = n[lane], hazard[lane]
    for row in range(out.shape[0]):
        if n[0] >= 0:
            answers[row] = random.binomial(block, block[4], block[5])
        else:
            answers[row] = random.poisson(block, block[5])


def draw(n, hazard, rows=50_000):
    """Draw binomials in four lanes. If `n` is negative, draw Poissons with the mean `hazard`."""
    out = np.empty((rows, len(LANES)))
    fill(LANES, np.empty(24), np.full(4, n, float), np.full(4, hazard, float), out)
    return out


def chi_square_p_value(sample, distribution):
    edges = np.unique(distribution.ppf(np.linspace(0, 1, 60)[1:-1]))
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    chances = np.diff([0, *distribution.cdf(edges), 1])
    return stats.chisquare(counts[chances > 0], chances[chances > 0] * len(sample)).pvalue


@pytest.mark.slow
def test_the_functions_are_right_to_the_last_digits():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(8000) * 10 ** rng.uniform(-12, 2, 8000)
    out = np.empty((4, len(x)))
    apply_all(LANES, x, out)
    wanted = np.exp(x), np.expm1(x), np.log(abs(x)), np.log1p(abs(x))
    np.testing.assert_allclose(out, wanted, rtol=2e-15)


@pytest.mark.parametrize(
    ("n", "hazard"),
    [
        (1, 0.7),
        (700, 0.003),
        (1000, 0.047),
        (1000, 0.05),
        (30, 2),
        (70, 0.7),
        (100, 3),
        (1e13, 0.3),
    ],
)
@pytest.mark.slow
def test_binomial_draws_follow_their_distribution(n, hazard):
    assert (
        chi_square_p_value(draw(n, hazard).ravel(), stats.binom(int(n), -np.expm1(-hazard))) > 0.001
    )


@numba.njit
def estimate_ratios(counts, mode, n, odds, out):
    given, answers = block_of(counts, LANES), block_of(out, LANES)
    rows = counts.size // len(LANES)
    for row in range(rows):
        k = given[row]
        modes, trials = functions.full_like(k, mode), functions.full_like(k, n)
        estimate, max_error = random._estimate_log_binomial_ratio(k, modes, trials, odds)
        answers[row], answers[rows + row] = estimate, max_error


@pytest.mark.parametrize(("n", "p"), [(20, 0.5), (101, 0.1), (400, 0.3), (1e5, 1e-3), (1e7, 0.5)])
def test_the_estimate_that_spares_a_binomial_its_logarithms_is_within_its_bound(n, p):
    mode, sd = np.floor((n + 1) * p), np.sqrt(n * p * (1 - p))
    counts = np.rint(mode + sd * np.linspace(-12, 12, 400)).clip(0, n)
    estimates, max_errors = out = np.empty((2, len(counts)))
    estimate_ratios(counts, mode, float(n), p / (1 - p), out)
    exact = stats.binom.logpmf(counts, n, p) - stats.binom.logpmf(mode, n, p)
    assert (abs(estimates - exact) <= max_errors + 1e-6).all()
    assert max_errors[abs(counts - mode) <= sd].max() < 1e-3


@pytest.mark.parametrize("mean", [0.3, 20, 49, 1e4, 1e10])
def test_poisson_draws_follow_their_distribution(mean):
    assert chi_square_p_value(draw(-1, mean).ravel(), stats.poisson(mean)) > 0.001


def test_a_lane_draws_the_same_whatever_its_neighbours_ask():
    mixed = draw([50, 0, 1e6, 9], [0.1, 0.1, 0.1, 700], 200)
    assert (mixed[:, 0] == draw(50, 0.1, 200)[:, 0]).all()
    assert (mixed[:, 2] == draw(1e6, 0.1, 200)[:, 2]).all()
    assert (mixed[:, [1, 3]] == [0, 9]).all()


@numba.njit
def fill_gammas(lanes, work, shapes, out):
    block, answers = block_of(work, lanes), block_of(out, lanes)
    for lane in range(len(block)):
        random.seed_lane(block, lane, 1, lane, 0)
        block[4, lane] = shapes[lane]
    for row in range(out.shape[0]):
        answers[row] = random.gamma(block, block[4] > 0.0, block[4])


@pytest.mark.slow
def test_gammas_follow_scipy_whatever_their_neighbours_draw():
    def draw_gammas(shapes):
        out = np.empty((100_000, len(LANES)))
        fill_gammas(LANES, np.empty(20), np.array(shapes, float), out)
        return out.T

    for shapes in ([0.02, 0.355, 1, 2.5], [0.999, 40, 1e6, 1e12]):
        for shape, sample in zip(shapes, draw_gammas(shapes), strict=True):
            assert stats.kstest(sample, stats.gamma(shape).cdf).pvalue > 1e-3
    assert (draw_gammas([0.5, 0, 0, 0])[0] == draw_gammas([0.5, 3, 0.1, 9])[0]).all()
