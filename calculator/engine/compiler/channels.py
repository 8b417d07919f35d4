"""Flows between states, spelt out as channels between cells."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kit.arrays import Wholes
from ..language.syntax import Term
from ..language.system import LIST, NUMBER, Flow, System
from .lowering import STATE, Code, Lowering, Slots, Statement


class Bundle(NamedTuple):
    """Channels that differ only in their group. Each array has an entry for each."""

    flows: tuple[str, ...]
    """Those whose rates set its own."""
    first: int
    size: int
    moves: dict[int, int]
    """What its first channel adds to each cell. The next channel has the next cells."""


class Channels:
    """A system's cells and channels, and their slots."""

    def __init__(self, system: System, slots: Slots) -> None:
        self._system, width = system, system.width
        self._listed = LIST if system.groups else NUMBER
        self._first_cells: dict[str, int] = {}
        self.cell_count = 0
        for name, stages in system.stages.items():
            self._first_cells[name] = self.cell_count
            self.cell_count += stages * width
        self._exits: defaultdict[str, list[str]] = defaultdict(list)
        self.bundles: list[Bundle] = []
        self.count = 0
        for name, flow in system.flows.items():
            for source in flow.sources:
                self._exits[source.state].append(name)
            moves = {self._cell_of(term): term.people for term in flow.balance}
            self._bundle((name,), 1 if flow.single else width, moves)
        self.counted = self.count
        """The flows' channels, which come first."""
        for name, first in self._first_cells.items():
            for cell in range(first, first + (system.stages[name] - 1) * width, width):
                self._bundle(tuple(self._exits[name]), width, {cell: -1, cell + width: 1})
        self.cells = slots.take(self.cell_count + self.counted)
        self.slopes = slots.take(self.cell_count + self.count)
        self._rates = self.slopes + self.cell_count

    def stages_of(self, name: str) -> list[Code]:
        """Return a state's stages."""
        first, width = self.cells + self._first_cells[name], self._system.width
        stages = range(self._system.stages[name])
        return [Code.at(first + stage * width, self._listed, STATE) for stage in stages]

    def count_of(self, name: str) -> Code:
        """Return a flow's count since the last row."""
        bundle = self.bundles[list(self._system.flows).index(name)]
        shape = NUMBER if self._system.flows[name].single else self._listed
        return Code.at(self.cells + self.cell_count + bundle.first, shape, STATE)

    def name_cell(self, cell: int) -> tuple[str, str]:
        """Return a cell's state, and that with its group."""
        name = [name for name, first in self._first_cells.items() if first <= cell][-1]
        return name, self._system.label(name, cell % self._system.width)

    def name_channel(self, channel: int) -> tuple[tuple[str, ...], str]:
        """Return the flows that set a channel's rate, and its group if it is one of several."""
        bundle = [each for each in self.bundles if each.first <= channel][-1]
        return bundle.flows, self._system.groups[channel - bundle.first] if bundle.size > 1 else ""

    def rates(self, lowering: Lowering) -> Iterator[Statement]:
        """Yield each bundle's rate. Raises `InputError` if a flow's has the wrong shape."""
        system, bundles = self._system, iter(self.bundles)
        heads: defaultdict[str, list[tuple[Flow, Code]]] = defaultdict(list)
        for flow in system.flows.values():
            rate = lowering.lower(flow.rate, NUMBER if flow.single else LIST, rate=True)
            for _, state, group in flow.sources:
                if len(stages := self.stages_of(state)) > 1:
                    people, last = lowering.known[state], stages[-1]
                    if group is not None:
                        place = system.groups.index(group)
                        people, last = lowering.entry(people, place), lowering.entry(last, place)
                    faster = lowering.apply("*", Code.number(len(stages)), rate)
                    heads[state].append(
                        (flow, lowering.keep(lowering.apply("per", faster, people)))
                    )
                    rate = lowering.apply("*", heads[state][-1][1], last)
            yield self._rate(next(bundles), rate, lowering)
        for name in system.states:
            pace = lowering.keep(lowering.add([self._spread(*h, lowering) for h in heads[name]]))
            for stage in self.stages_of(name)[:-1]:
                yield self._rate(next(bundles), lowering.apply("*", pace, stage), lowering)

    def balance(self, lowering: Lowering) -> Iterator[Statement]:
        """Yield each cell's change, from what stands in the place of the rates."""
        width = self._system.width
        terms, singles = defaultdict[int, list[Code]](list), defaultdict[int, list[Code]](list)
        for bundle in self.bundles:
            whole = bundle.size == width
            rate = Code.at(self._rates + bundle.first, self._listed if whole else NUMBER, STATE)
            for cell, count in bundle.moves.items():
                term = rate if count == 1 else lowering.apply("*", Code.number(count), rate)
                (terms if whole else singles)[cell].append(term)
        for cell in range(0, self.cell_count, width):
            yield Statement(self.slopes + cell, width, lowering.add(terms[cell]))
        for cell, own in singles.items():
            so_far = Code.at(self.slopes + cell, NUMBER, STATE)
            yield Statement(so_far.value, 1, lowering.add([so_far, *own]))

    def tables(self) -> tuple[Wholes, Wholes, np.ndarray, Wholes]:
        """Return the first four tables of `Wiring`."""
        starts, cells, counts, exits = [0], [], list[int](), []
        for _, first, size, moves in self.bundles:
            source = next((cell for cell, count in moves.items() if count < 0), None)
            for entry in range(size):
                cells += [cell + entry for cell in moves]
                counts += moves.values()
                starts.append(len(cells))
                exits.append((-1 if source is None else source + entry, first + entry))
        return (
            np.array(starts, np.int64),
            np.array(cells, np.int64),
            np.array(counts, np.float64),
            np.array(sorted(exits), np.int64),
        )

    def _bundle(self, flows: tuple[str, ...], size: int, moves: dict[int, int]) -> None:
        self.bundles.append(Bundle(flows, self.count, size, moves))
        self.count += size

    def _cell_of(self, term: Term) -> int:
        """People enter the first stage, and leave from the last."""
        system = self._system
        stage = system.stages[term.state] - 1 if term.people < 0 else 0
        return self._first_cells[term.state] + stage * system.width + system.entries(term.group)[0]

    def _rate(self, bundle: Bundle, rate: Code, lowering: Lowering) -> Statement:
        once = not rate.varies or (bundle.size > 1 and not rate.shape)
        return Statement(
            self._rates + bundle.first, bundle.size, lowering.keep(rate) if once else rate
        )

    def _spread(self, flow: Flow, head: Code, lowering: Lowering) -> Code:
        """Return a flow's rate per head in every group. It is 0 in those that it leaves alone."""
        if not flow.single:
            return head
        own = flow.sources[0].group
        return lowering.gather(
            [head if each == own else Code.number(0) for each in self._system.groups]
        )
