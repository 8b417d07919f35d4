"""A slow, literal twin of the network model. It shares no code with the engines."""

import math

import numba
import numpy as np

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


@numba.njit(cache=True)
def network(rng, t, nodos, k, nu, d, phi, L_phi, I_phi, beta, om, ro):
    """Every day, visit everyone in order and update them in place."""
    room = 3 * nodos
    contacts = np.empty((room, int(4 * k) + 40), np.int64)
    degrees, health, days = np.zeros((3, room), np.int64)
    links = 0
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
            if health[person] == S:
                for other in contacts[person, : degrees[person]]:
                    if health[other] == INFECTIOUS and rng.random() < beta:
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
