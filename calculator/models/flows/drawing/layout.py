"""Where the boxes and arrows of a diagram go, by Sugiyama's method of ranks.

States take the even ranks and arrows' labels the odd ones. A long arrow holds a slot in each rank
that it passes, so it runs through no box and no label. `along` counts with the ranks, and `across`
within one, so the same layout can be drawn from left to right or downwards.
"""

from bisect import bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

_SWEEPS = 8
_SPACE = 14
_MOST_STRAIGHTENED = 1000


class Arrow(NamedTuple):
    """The states at the two ends of some flows."""

    sources: tuple[str, ...]
    targets: tuple[str, ...]


@dataclass(eq=False)
class Slot:
    """A place in a rank: for a state, for an arrow's label, or for a line to pass."""

    rank: int
    holds: str | Arrow | None = None
    back: bool = False
    """Whether it is on an arrow that runs against the ranks."""
    length: float = 0
    before: float = 0
    after: float = 0
    """With `before`, the room that it needs on each side of its line."""
    along: float = 0
    across: float = 0
    near: list["Slot"] = field(default_factory=list, repr=False)


class Chain:
    """States that arrows join, in ranks. Give its slots their sizes, and then `place` them."""

    def __init__(self, states: Sequence[str], arrows: Sequence[Arrow]) -> None:
        ranks = _rank(states, arrows)
        self._boxes = {state: Slot(2 * ranks[state], state) for state in states}
        self._lanes: dict[tuple[Slot, int], Slot] = {}
        self._entries = Counter(target for arrow in arrows for target in arrow.targets)
        self.legs: list[list[Slot]] = []
        """The slots from a state to a label, or from a label to a state."""
        labels = [self._route(arrow) for arrow in arrows]
        self._links = list(dict.fromkeys(link for leg in self.legs for link in pairwise(leg)))
        for one, other in self._links:
            one.near.append(other)
            other.near.append(one)
        self.slots = [*self._boxes.values(), *labels, *self._lanes.values()]
        self.ranks: dict[int, list[Slot]] = defaultdict(list)
        for slot in sorted(self.slots, key=lambda slot: (slot.rank, not slot.back)):
            self.ranks[slot.rank].append(slot)
        self.lengths: dict[int, float] = {}

    def _route(self, arrow: Arrow) -> Slot:
        sources, targets = ([self._boxes[state] for state in side] for side in arrow)
        starts, ends = [each.rank for each in sources], [each.rank for each in targets]
        back = bool(starts and ends) and max(ends) < min(starts)
        rank = min(starts) - 1 if back else max(starts) + 1 if starts else min(ends) - 1
        if len(starts) == len(ends) == 1 and self._entries[arrow.targets[0]] == 1:
            rank = (starts[0] + ends[0]) // 2 | 1
        label = Slot(rank, arrow, back)
        self.legs += [self._leg(source, label) for source in sources]
        self.legs += [self._leg(label, target) for target in targets]
        return label

    def _leg(self, start: Slot, end: Slot) -> list[Slot]:
        """Lines to the same end share their slots, and so merge."""
        back = end.rank < start.rank
        step = -1 if back else 1
        passed = range(start.rank + step, end.rank, step)
        lanes = (self._lanes.setdefault((end, rank), Slot(rank, None, back)) for rank in passed)
        return [start, *lanes, end]

    def untangle(self) -> None:
        """Order each rank so that few lines cross."""
        best, fewest = dict(self.ranks), self._crossings()
        for sweep in range(_SWEEPS if fewest else 0):
            order = sorted(self.ranks, reverse=bool(sweep % 2))
            for fixed, moved in pairwise(order):
                self.ranks[moved] = _sorted_by(self.ranks[moved], self.ranks[fixed])
            if (crossings := self._crossings()) < fewest:
                best, fewest = dict(self.ranks), crossings
        self.ranks = best

    def _crossings(self) -> int:
        count = 0
        for rank, following in pairwise(self.ranks.values()):
            places = {slot: at for at, slot in enumerate(following)}
            seen: list[int] = []
            for slot in rank:
                for place in sorted(places[each] for each in slot.near if each in places):
                    count += len(seen) - bisect_right(seen, place)
                    insort(seen, place)
        return count

    def place(self) -> None:
        """Give each slot its position."""
        for rank in self.ranks.values():
            steps = (one.after + _SPACE + other.before for one, other in pairwise(rank))
            places = list(accumulate(steps, initial=0.0))
            for slot, across in zip(rank, places, strict=True):
                slot.across = across - places[-1] / 2
        # One arrow is best left centred.
        several = len(self.slots) > len(self._boxes) + 1
        if several and len(self.ranks) < len(self.slots) <= _MOST_STRAIGHTENED:
            self._straighten()
        along = 0.0
        for number, rank in self.ranks.items():
            earlier = ((slot, each) for slot in rank for each in slot.near if each.rank < number)
            bend = max((abs(one.across - other.across) for one, other in earlier), default=0)
            self.lengths[number] = length = max(slot.length for slot in rank)
            along += min(8 + bend / 3, 56) + length
            for slot in rank:
                slot.along = along - length / 2

    def _straighten(self) -> None:
        """Make the lines' sideways moves least, as the linear programme of Gansner and others."""
        from scipy.optimize import linprog
        from scipy.sparse import lil_array

        at = {slot: index for index, slot in enumerate(self.slots)}
        beside = [pair for rank in self.ranks.values() for pair in pairwise(rank)]
        rows = lil_array((2 * len(self._links) + len(beside), len(at) + len(self._links)))
        for index, (one, other) in enumerate(self._links):
            for row, sign in ((2 * index, 1), (2 * index + 1, -1)):
                rows[row, at[one]], rows[row, at[other]] = sign, -sign
                rows[row, len(at) + index] = -1
        for row, (one, other) in enumerate(beside, 2 * len(self._links)):
            rows[row, at[one]], rows[row, at[other]] = 1, -1
        limits = [0.0] * 2 * len(self._links) + [one.across - other.across for one, other in beside]
        # Of two branches, the earlier in the file stays on the line.
        weights = np.linspace(1.1, 1, len(self._links)) * list(starmap(_stiffness, self._links))
        solved = linprog([0] * len(at) + weights.tolist(), rows, limits)
        for slot, index in at.items() if solved.success else ():
            slot.across = float(solved.x[index])


def split_chains(states: Sequence[str], arrows: Sequence[Arrow]) -> Iterator[Chain]:
    """Yield each set of states that no arrow joins to the others."""
    owner = {state: state for state in states}
    for arrow in arrows:
        joined = {owner[state] for state in arrow.sources + arrow.targets}
        first = min(joined)
        owner = {state: first if own in joined else own for state, own in owner.items()}
    for own in dict.fromkeys(owner.values()):
        yield Chain(
            [state for state in states if owner[state] == own],
            [arrow for arrow in arrows if owner[(arrow.sources + arrow.targets)[0]] == own],
        )


def _stiffness(one: Slot, other: Slot) -> float:
    if not (isinstance(one.holds, str) or isinstance(other.holds, str)):
        return 4
    return 0.2 if one.back or other.back else 2


def _sorted_by(moved: list[Slot], fixed: list[Slot]) -> list[Slot]:
    """Sort by the mean place of the neighbours. A slot with none stays where it is."""
    places = {slot: at for at, slot in enumerate(fixed)}
    found = {slot: [places[each] for each in slot.near if each in places] for slot in moved}
    means = {slot: sum(own) / len(own) for slot, own in found.items() if own}
    ordered = iter(sorted(means, key=means.__getitem__))
    return [next(ordered) if slot in means else slot for slot in moved]


def _rank(states: Sequence[str], arrows: Sequence[Arrow]) -> dict[str, int]:
    onward = _without_circles(states, arrows)
    ranks = dict.fromkeys(states, 0)
    for state, targets in onward.items():
        for target in targets:
            ranks[target] = max(ranks[target], ranks[state] + 1)
    entered = {target for targets in onward.values() for target in targets}
    for state, targets in onward.items():
        if targets and state not in entered:
            ranks[state] = min(ranks[target] for target in targets) - 1
    return ranks


def _without_circles(states: Sequence[str], arrows: Sequence[Arrow]) -> dict[str, list[str]]:
    """Return each state's targets, but for the steps that close a circle. Sources come first."""
    leaving = {state: [each for each in arrows if state in each.sources] for state in states}
    reach = {state: {state} for state in states}
    onward: dict[str, list[str]] = {state: [] for state in states}
    for sources, targets in dict.fromkeys(_breadth_first(leaving)):
        for source in sources:
            onward[source] += [each for each in targets if source not in reach[each]]
            gained = set().union(*(reach[each] for each in onward[source]))
            for reached in reach.values():
                if source in reached:
                    reached |= gained
    return {state: onward[state] for state in sorted(states, key=lambda each: -len(reach[each]))}


def _breadth_first(leaving: dict[str, list[Arrow]]) -> Iterator[Arrow]:
    seen: set[str] = set()
    for root in leaving:
        waiting = [root]
        for state in waiting:
            if state not in seen:
                seen.add(state)
                waiting += [target for arrow in leaving[state] for target in arrow.targets]
                yield from leaving[state]
