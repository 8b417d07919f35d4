"""The nowcast, on triangles whose cases are reported by rules that the model does not have."""

import numpy as np
import pytest
from scipy import stats

from sisifo.daemon.nowcast import estimate_nowcast, nowcast_from_shares

DELAYS = 30


def simulate(seed, size=500, periods=100, mean=4, last_mean=None, closed=(), struck=0, cycle=7):
    """Return the totals of a wave, whose reports wait for the office to open if it is `closed`."""
    generator = np.random.default_rng(seed)
    times = np.arange(periods)
    means = size * np.exp(np.sin(times / (2.5 * cycle) + generator.uniform(0, 7)))
    counts = generator.poisson(means * generator.gamma(100, 0.01, periods))
    added = np.zeros((periods, DELAYS + 10))
    for time, mean_delay in enumerate(np.linspace(mean, last_mean or mean, periods)):
        scale = mean_delay / 1.5 * generator.lognormal(0, 0.1)
        chances = np.diff(stats.gamma.cdf(np.arange(DELAYS + 1), 1.5, scale=scale))
        added[time, :DELAYS] = generator.multinomial(counts[time], chances / chances.sum())
        added[time, 3] -= generator.binomial(int(added[time, :3].sum()), struck)
        for delay in range(DELAYS + 9):
            if time + delay in closed:
                added[time, delay + 1] += added[time, delay]
                added[time, delay] = 0
    return added.cumsum(axis=1)


def days_of_week(*weekdays):
    return {day for day in range(200) if day % 7 in weekdays}


KINDS = {
    "plain": {},
    "large": {"size": 50_000},
    "small": {"size": 2},
    "mostly zeros": {"size": 0.2},
    "closed at weekends": {"closed": days_of_week(5, 6)},
    "today is a Sunday": {"closed": days_of_week(0, 1)},
    "published weekly": {"closed": days_of_week(0, 2, 3, 4, 5, 6)},
    "slowing": {"mean": 3, "last_mean": 6},
    "on a holiday": {"closed": {98, 99}},
    "on a holiday after a weekend": {"closed": days_of_week(6, 0) | {99}},
    "just after a holiday": {"closed": {96, 97, 98}},
    "a week after a holiday": {"closed": {91, 92}},
    "struck out": {"mean": 1, "struck": 0.3},
    "short": {"periods": 16, "mean": 3},
    "weekly": {"cycle": 1, "periods": 30, "mean": 1},
    "weekly and small": {"cycle": 1, "periods": 30, "mean": 1, "size": 5},
    "weekly and short": {"cycle": 1, "periods": 6, "mean": 0.8},
    "a week missed": {"cycle": 1, "periods": 30, "mean": 1, "closed": {29}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_the_last_weeks_sum_is_unbiased_and_its_band_honest(name):
    cycle, results = KINDS[name].get("cycle", 7), []
    for seed in range(30):
        totals = simulate(seed, **KINDS[name])
        nowcast = estimate_nowcast(totals, daily=cycle == 7)
        sums = nowcast.draw(400, np.random.default_rng(seed))[:, -cycle:].sum(axis=1)
        counts = totals[:, -1], nowcast.expected, nowcast.reported
        results.append([*(row[-cycle:].sum() for row in counts), *np.quantile(sums, [0.05, 0.95])])
    truth, expected, reported, low, high = np.array(results).T
    is_small = KINDS[name].get("size", 500) < 10
    # A ladder lags behind delays that keep changing.
    bias = 0.2 if is_small else 0.12 if name == "slowing" else 0.03
    assert expected.sum() == pytest.approx(truth.sum(), rel=bias)
    error = abs(expected - truth).sum()
    assert error < (0.85 if is_small else 0.3) * abs(reported - truth).sum()
    assert np.mean((low <= truth) & (truth <= high)) > 0.75
    # A normal's 90% band is 4.1 times its mean absolute error.
    assert (high - low).sum() < (10 if name == "published weekly" else 7) * error


def test_steady_delays_give_the_plain_chain_ladders_answer():
    shares = np.array([0.2, 0.5, 0.9, 1.1, 1])
    finals = 1e6 * np.exp(0.02 * np.arange(60))
    nowcast = estimate_nowcast(finals[:, None] * shares, daily=True)
    assert nowcast.shares[::-1][:6] == pytest.approx([*shares, 1], rel=1e-3)
    assert nowcast.expected[-6:] == pytest.approx(finals[-6:], rel=0.005)


def test_cells_that_are_not_yet_known_change_nothing_and_a_seed_gives_one_answer():
    totals = simulate(1)
    future = np.add.outer(np.arange(100), np.arange(totals.shape[1])) >= 100
    draws = [
        estimate_nowcast(np.where(future, cells, totals), daily=True).draw(
            50, np.random.default_rng(3)
        )
        for cells in (totals, np.nan, 1e9)
    ]
    assert np.array_equal(draws[0], draws[1])
    assert np.array_equal(draws[0], draws[2])
    assert not (draws[0] % 1).any()
    assert (draws[0] >= estimate_nowcast(totals, daily=True).reported).all()


def test_a_holiday_holds_the_shares_back_and_does_not_teach_the_ladder():
    usual = estimate_nowcast(simulate(2), daily=True).shares
    during = estimate_nowcast(simulate(2, closed={98, 99}), daily=True).shares
    after = estimate_nowcast(simulate(2, closed={96, 97}), daily=True).shares
    assert during[-5:] == pytest.approx([*usual[-3:], 0, 0], abs=0.03)
    assert after[-5:] == pytest.approx(usual[-5:], abs=0.02)


def test_revisions_that_are_rare_or_go_either_way_only_widen_the_band():
    generator = np.random.default_rng(5)
    totals = np.tile(generator.poisson(1000, (30, 1)), 6).astype(float)
    totals[:, 1:] += generator.choice([-20, 0, 20], (30, 1))
    totals[26, 1:] += 600
    nowcast = estimate_nowcast(totals, daily=False)
    assert (nowcast.shares == 1).all()
    low, high = np.quantile(nowcast.draw(500, generator)[:, -1], [0.1, 0.9])
    assert low + 20 < nowcast.reported[-1] < high - 20


@pytest.mark.parametrize("daily", [True, False])
@pytest.mark.parametrize("periods", [1, 2, 9, 50])
@pytest.mark.parametrize("count", [0, 7.5])
@pytest.mark.filterwarnings("error")
def test_counts_that_never_change_are_final(daily, periods, count):
    nowcast = estimate_nowcast(np.full((periods, 3), float(count)), daily=daily)
    assert (nowcast.shares == 1).all()
    assert (nowcast.draw(10, np.random.default_rng(0)) == count).all()


def test_given_shares_complete_the_counts_within_a_band():
    shares = np.append(np.ones(40), [0.9, 0.6, 0.3, 0])
    nowcast = nowcast_from_shares(1000 * shares, shares, daily=True)
    draws = nowcast.draw(4000, np.random.default_rng(0))
    assert draws.mean(axis=0) == pytest.approx(1000, rel=0.03)
    assert (np.diff(draws.std(axis=0)[-5:]) > 0).all()
    assert (draws[:, :-4] == 1000).all()
