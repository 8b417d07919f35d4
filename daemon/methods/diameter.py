"""The greatest distance between two birds of a swarm, which its history records."""

import numpy as np

from ...calculator.kit.arrays import Reals

_AT_ONCE = 16
_MOST_GAPS = 2**18


class Diameters:
    """Measures expected iterations together, since a small swarm's cost is all in numpy's calls."""

    def __init__(self) -> None:
        self.expected: list[Reals] = []
        """The positions that are likely to be measured next, in order."""
        self._known: list[float] = []

    def measure(self, positions: Reals) -> float:
        """Return the diameter of the next iteration."""
        if not self.expected or self.expected[0].tobytes() != positions.tobytes():
            self.expected, self._known = [positions], []
        self._known = self._known or _diameters(np.array(self.expected[:_AT_ONCE]))
        del self.expected[0]
        return self._known.pop(0)


def _diameters(positions: Reals) -> list[float]:
    points, sets = positions.transpose(0, 2, 1).copy(), np.arange(len(positions))
    points -= points.sum(axis=2, keepdims=True) / points.shape[2]
    radii = np.sqrt((points * points).sum(axis=1))
    squares = _farthest(points[sets, :, radii.argmax(axis=1)], points)
    widest = np.sqrt(squares)[:, None]
    # A wider pair has one bird over half of that from the centre, and few birds are.
    owners, outer = (radii > widest / 2).nonzero()
    partners = points[:, :, (radii > widest - radii.max(axis=1, keepdims=True)).any(axis=0)]
    step = 1 + _MOST_GAPS // max(partners[0].size, 1)
    for start in range(0, len(outer), step):
        own, birds = owners[start : start + step], outer[start : start + step]
        others = partners[own] if len(sets) > 1 else partners
        np.maximum.at(squares, own, _farthest(points[own, :, birds], others))
    return [square**0.5 for square in squares.tolist()]


def _farthest(birds: Reals, others: Reals) -> Reals:
    """Return each bird's greatest squared distance to its own columns of `others`."""
    gaps = birds[:, :, None] - others
    return np.asarray((gaps * gaps).sum(axis=1).max(axis=1, initial=0.0))
