"""The rows of a problem's particles, from which one line of descent is read at the end."""

import numpy as np

from ..kit.arrays import Reals, Wholes

_ROOM = 2**20


class Lineage:
    """Few of the old rows have descendants, so the others are dropped now and then."""

    def __init__(self) -> None:
        self._stretches: list[tuple[Reals, Wholes]] = []
        """Rows by particle, and the particle of those that each of the next stretch comes from."""
        self._unpruned = 0

    def add(self, rows: Reals, parents: Wholes) -> None:
        """Take some days' rows, and the parents that were chosen after them."""
        self._stretches.append((rows, parents))
        self._unpruned += rows.size
        if self._unpruned > _ROOM:
            self._unpruned, wanted = 0, np.arange(len(parents))
            for index in reversed(range(len(self._stretches))):
                rows, parents = self._stretches[index]
                wanted, places = np.unique(parents[wanted], return_inverse=True)
                self._stretches[index] = rows[wanted], places

    def of(self, particle: int) -> Reals:
        """Return the rows of a particle and its ancestors."""
        parts = []
        for rows, parents in reversed(self._stretches):
            parts.append(rows[particle := parents[particle]])
        return np.concatenate(parts[::-1])
