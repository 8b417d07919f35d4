"""Slow, literal twins of the stochastic models. They share no code with the kernels."""

import math

import numba
import numpy as np
import pytest

S, E, INFECTIOUS, R, DEAD = range(5)


@numba.njit(cache=True)
def _at_most(days, mean):
    total = 0.0
    for x in range(days + 1):
        total += math.exp(-mean) * mean**x / math.gamma(x + 1)
    return total


@numba.njit(cache=True)
def _link(contacts, degrees, a, b):
    if a == b or b in contacts[a, : degrees[a]]:
        return False
    for one, other in ((a, b), (b, a)):
        contacts[one, degrees[one]] = other
        degrees[one] += 1
    return True


@numba.njit(cache=True)
def _anyone(rng, health, born):
    while True:
        person = rng.integers(0, born)
        if health[person] != DEAD:
            return person


def network(rng, t, nodos, k, nu, d, phi, L_phi, I_phi, beta, om, ro, **more):
    betas, vaccines = np.full(t, beta), np.zeros(t)
    for day, later in more.get("beta_changes", ()):
        betas[day:] = later
    protected = more.get("vaccination_share", 0) * more.get("vaccine_efficacy", 1)
    # The share who are not protected yet falls in a straight line.
    left = np.linspace(1, 1 - protected, more.get("vaccination_days", 1) + 1)
    vaccines[more.get("vaccination_day", 0) :][: len(left) - 1] = 1 - left[1:] / left[:-1]
    edges = np.array(more.get("edges", ()), np.int64).reshape(-1, 2)
    disease = betas, om, ro, vaccines, more.get("waning", 0.0)
    return _network(rng, t, nodos, k, nu, d, phi, L_phi, I_phi, edges, disease)


@numba.njit(cache=True)
def _network(rng, t, nodos, k, nu, d, phi, L_phi, I_phi, edges, disease):
    """Every day, visit everyone in order and update them in place."""
    betas, om, ro, vaccines, waning = disease
    room = 3 * nodos
    contacts = np.empty((room, int(4 * k) + 40), np.int64)
    degrees, health, days = np.zeros((3, room), np.int64)
    links = 0
    for one, other in edges:
        links += _link(contacts, degrees, one, other)
    while links < round(k * nodos / 2):
        links += _link(contacts, degrees, rng.integers(0, nodos), rng.integers(0, nodos))
    for state, count in ((R, phi), (E, L_phi), (INFECTIOUS, I_phi)):
        while count:
            person = rng.integers(0, nodos)
            if health[person] == S:
                health[person] = state
                count -= 1
    born = living = nodos
    deaths = births = 0.0
    rows = np.zeros((t, 4), np.int64)
    for row in range(t):
        rows[row] = np.bincount(health[:born], minlength=5)[:4]
        if rows[row, E] + rows[row, INFECTIOUS] == 0:
            return rows[: row + 1]
        deaths += d / 1000 * living / 365
        while deaths >= 1:
            health[_anyone(rng, health, born)] = DEAD
            living -= 1
            deaths -= 1
        births += nu / 1000 * living / 365
        while births >= 1:
            wanted = min(rng.poisson(k), living)
            while degrees[born] < wanted:
                _link(contacts, degrees, born, _anyone(rng, health, born))
            born += 1
            living += 1
            births -= 1
        for person in range(born):
            days[person] += 1
            if vaccines[row] and health[person] == S and rng.random() < vaccines[row]:
                health[person] = R
            if health[person] == R:
                if waning and rng.random() < waning:
                    health[person] = S
            elif health[person] == S:
                for other in contacts[person, : degrees[person]]:
                    if health[other] == INFECTIOUS and rng.random() < betas[row]:
                        health[person], days[person] = E, 0
            elif health[person] in (E, INFECTIOUS):
                mean = om if health[person] == E else ro
                if rng.random() < _at_most(days[person], mean):
                    health[person], days[person] = health[person] + 1, 0
    return rows


def features(rows):
    """The rows, the peak of I and its row, the final S and R, and the sums of E and I."""
    infectious = rows[:, INFECTIOUS]
    ending = rows[-1, S], rows[-1, R], rows[:, E].sum(), infectious.sum()
    return len(rows), infectious.max(), infectious.argmax() + 1, *ending


def assert_same_law(ours, theirs, slack=0.0):
    """Each feature's means are within four standard errors, and its spreads are alike."""
    ours, theirs = np.array(ours), np.array(theirs)
    error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
    means = ours.mean(axis=0), theirs.mean(axis=0)
    assert (abs(means[0] - means[1]) <= 4 * error + slack * means[1]).all(), (*means, error)
    assert ours.std(axis=0) == pytest.approx(theirs.std(axis=0), rel=0.25, abs=0.2)


HEALTHY, SYMPTOMATIC, ASYMPTOMATIC, IMMUNE, HOSPITALISED, DECEASED, EMPTY = range(7)
INCUBATING, INFECTED = 1, 2


def as_record(parameters):
    """Return a problem's numbers and lists in a form that numba can read by name."""
    values = {
        key: np.array(0.0 if value is None else value) for key, value in vars(parameters).items()
    }
    values = {key: value for key, value in values.items() if value.dtype.kind in "if"}
    kinds = [(key, value.dtype, value.shape) for key, value in values.items()]
    return np.array([tuple(values.values())], kinds)[0]


@numba.njit(cache=True)
def _around(grid, row, column):
    return [
        (y, x)
        for y in range(max(row - 1, 0), min(row + 2, len(grid)))
        for x in range(max(column - 1, 0), min(column + 2, len(grid)))
        if (y, x) != (row, column)
    ]


@numba.njit(cache=True)
def _next_kind(rng, p, by_chance, kind, days, ill):
    u = rng.random()
    if kind == HEALTHY and (u < ill * p.contagion if by_chance else ill >= p.threshold):
        return ASYMPTOMATIC if rng.random() < p.asymptomatic_share else SYMPTOMATIC
    if kind == SYMPTOMATIC and u < p.admission + p.home_death:
        return HOSPITALISED if u < p.admission else DECEASED
    if kind == HOSPITALISED and u < p.hospital_death:
        return DECEASED
    discharged = kind == HOSPITALISED and u > 1 - p.discharge
    if discharged or (kind in (SYMPTOMATIC, ASYMPTOMATIC) and days == p.ill_days):
        return IMMUNE if p.immune_days else HEALTHY
    if kind == IMMUNE and days == p.immune_days:
        return HEALTHY
    return EMPTY if kind == DECEASED else kind


@numba.njit(cache=True)
def automaton(rng, p, by_chance, first_row):
    """Every day, work out a new grid from the old one, and then move people."""
    cells = np.full(p.side**2, EMPTY)
    cells[: first_row.sum()] = np.repeat(np.arange(6), first_row)
    grid = cells[np.argsort(rng.random(cells.size))].reshape(p.side, p.side)
    days, rows = np.zeros_like(grid), np.zeros((p.t + 1, 7))
    rows[0, :6] = first_row
    for day in range(1, p.t + 1):
        old = grid.copy()
        for cell in np.ndindex(grid.shape):
            ill = 0
            for other in _around(old, *cell):
                ill += old[other] in (SYMPTOMATIC, ASYMPTOMATIC)
            grid[cell] = _next_kind(rng, p, by_chance, old[cell], days[cell] + 1, ill)
            days[cell] = days[cell] + 1 if grid[cell] == old[cell] else 0
            rows[day, 6] += old[cell] == HEALTHY != grid[cell]
        rows[day, :6] = np.bincount(grid.ravel(), minlength=7)[:6]
        rows[day, DECEASED] += rows[day - 1, DECEASED]
        able = np.argwhere(grid <= IMMUNE)
        movers = np.argsort(rng.random(len(able)))[: int(len(able) * p.moving_share + 1e-9)]
        for y, x in able[np.sort(movers)]:
            free = [other for other in _around(grid, y, x) if grid[other] == EMPTY]
            if free:
                target = free[rng.integers(0, len(free))]
                grid[target], days[target], grid[y, x] = grid[y, x], days[y, x], EMPTY
    return rows


@numba.njit(cache=True)
def _groups(rng, p):
    groups, first = [], 0
    for job, end in enumerate(np.rint(p.shares.cumsum() / p.shares.sum() * p.population)):
        while first < end:
            size = rng.integers(int(p.smallest_group[job]), int(p.largest_group[job]) + 1)
            groups.append((first, min(size, int(end) - first), job))
            first += groups[-1][1]
    return groups


@numba.njit(cache=True)
def society(rng, p, source_degrees):
    """Return, for each kind of link, a matrix of each pair's risk, or 0 if it has no link."""
    linked = np.zeros((3, p.population, p.population), np.bool_)
    groups = _groups(rng, p)
    for first, size, job in groups:
        for person in range(first, first + size if int(size * p.threshold) and size > 1 else 0):
            degree = size
            while degree > min(size * p.threshold, size - 1):
                degree = source_degrees[rng.integers(0, len(source_degrees))]
            while degree:
                other = first + rng.integers(0, size)
                if other != person and not linked[0, person, other]:
                    linked[0, person, other] = True
                    degree -= 1
        for other, other_size, other_job in groups:
            for chance, shares in (
                (p.weak_chance, p.weak_links),
                (p.strong_chance, p.strong_links),
            ):
                if other != first and rng.random() < chance:
                    for _ in range(
                        int(shares[job, other_job] * min(size, other_size) + rng.random())
                    ):
                        one = first + rng.integers(0, size)
                        linked[1, one, other + rng.integers(0, other_size)] = True
    family = np.argsort(rng.random(p.population)) // p.family_size
    risks = np.zeros(linked.shape, np.float32)
    for a in range(p.population):
        for b in range(a):
            linked[2, a, b] = family[a] == family[b]
            high = rng.random() * (p.high_risk - p.low_risk) < p.mean_risk - p.low_risk
            for kind in range(3):
                if linked[kind, a, b] or linked[kind, b, a]:
                    risks[kind, a, b] = risks[kind, b, a] = p.high_risk if high else p.low_risk
    return risks


@numba.njit(cache=True)
def _outcome(rng, to_healthy, to_hospital, to_dead):
    chances = np.array([to_healthy, to_hospital, to_dead]).cumsum()
    return (HEALTHY, HOSPITALISED, DECEASED, IMMUNE)[(rng.random() >= chances).sum()]


@numba.njit(cache=True)
def city(rng, p, risks):
    """Every hour, try each active link of each infectious person, and then update everyone."""
    people, rows = p.population, np.zeros((p.t + 1, 7))
    links = [[np.flatnonzero(row) for row in matrix] for matrix in risks]
    health = (rng.random(people) < p.initial_share) * INCUBATING
    illness = rng.uniform(p.illness - p.illness_range, p.illness + p.illness_range, people)
    ends = rng.normal(p.incubation, p.incubation_sd, people)
    spread = (0.0, p.incubating_spread, 1.0, p.immune_spread, 0.0, 0.0)
    for hour in range(24 * p.t + 1):
        if hour % 24 == 0:
            rows[hour // 24, :6] = np.bincount(health, minlength=6)
        if hour == 24 * p.t:
            break
        kind, now = 0 if 9 <= hour % 24 < 17 else 1 if 17 <= hour % 24 < 20 else 2, hour / 24
        for person in range(people if hour == 24 * p.vaccination_day else 0):
            efficacy = (p.vaccine_efficacy, p.incubating_efficacy, 0.0)[min(health[person], 2)]
            if rng.random() < p.vaccination_share and rng.random() < efficacy:
                health[person] = IMMUNE
        for person in range(people):
            if not spread[health[person]]:
                continue
            rate = spread[health[person]] / (p.standard_contacts * illness[person] * 24)
            for other in links[kind][person]:
                if health[other] == HEALTHY and rng.random() < rate * risks[kind, person, other]:
                    health[other] = INCUBATING
                    illness[other] = p.illness + rng.uniform(-p.illness_range, p.illness_range)
                    ends[other] = now + 1 / 48 + rng.normal(p.incubation, p.incubation_sd)
                    rows[hour // 24 + 1, 6] += 1
        for person in range(people):
            if ends[person] >= now + 1 / 24:
                continue
            if health[person] == INCUBATING:
                health[person] = INFECTED
                ends[person] += illness[person]
            elif health[person] == INFECTED:
                fates = p.infected_to_healthy, p.infected_to_hospital, p.infected_to_dead
                health[person] = _outcome(rng, *fates)
                ends[person] += rng.normal(p.stay, p.stay_sd)
            elif health[person] == HOSPITALISED:
                health[person] = _outcome(rng, p.hospital_to_healthy, 0.0, p.hospital_to_dead)
    return rows


def course(rows):
    """Each column's sum, and its values a quarter of the way and at the end."""
    return *rows.sum(axis=0), *rows[len(rows) // 4], *rows[-1, :-1]


def euler_multinomial(rng, start, flows, days, steps):
    """Step people one at a time. A flow is (source or None, target or None, rate(counts, t))."""
    counts, rows = dict(start), [dict(start)]
    for step in range(days * steps):
        before, rates = dict(counts), [rate(counts, step / steps) for _, _, rate in flows]
        moved = [rng.poisson(r / steps) * (f[0] is None) for f, r in zip(flows, rates, strict=True)]
        for state, people in before.items():
            exits = [at for at, flow in enumerate(flows) if flow[0] == state and rates[at] > 0]
            total = sum(rates[at] for at in exits)
            for _ in range(people if exits else 0):
                if rng.random() < 1 - math.exp(-total / people / steps):
                    reach = np.cumsum([rates[at] for at in exits])
                    moved[exits[np.searchsorted(reach, rng.random() * total)]] += 1
        for (source, target, _), number in zip(flows, moved, strict=True):
            for state, sign in ((source, -1), (target, 1)):
                if state:
                    counts[state] += sign * number
        if (step + 1) % steps == 0:
            rows.append(dict(counts))
    return rows
