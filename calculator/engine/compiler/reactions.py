"""A system as a reaction network: its flows between states, as channels between compartments.

`layout.py` defines those terms. A state with k stages is k compartments in a row, each of which is
left at k times the state's rate per head. This is the linear chain trick, or method of stages,
which makes the stay Erlang with the same mean (Lloyd 2001, Theoretical Population Biology 60,
59-71).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...kit.arrays import Reals, Wholes
from ..language.syntax import FlowTerm
from ..language.system import LIST, NUMBER, Flow, System
from .lowering import DEPENDS_ON_STATE, PIECEWISE_CONSTANT, Code, Lowering, SlotAllocator, Statement


class _ChannelRange(NamedTuple):
    """Consecutive channels that differ only in their group."""

    flows: tuple[str, ...]
    """The flows that set their rates: one, or for the advance from a stage, the state's exits."""
    first: int
    size: int
    stoichiometry: dict[int, int]
    """What the first channel adds to each compartment. The next acts on the next compartments."""


class ReactionNetwork:
    """A system's compartments and channels, and their slots.

    Compartments are numbered by state, then stage, then group. The channels of the flows come
    first, in the file's order, and then the advances between stages.
    """

    def __init__(self, system: System, slots: SlotAllocator) -> None:
        self._system = system
        self._shape_by_group = LIST if system.groups else NUMBER
        width = system.width

        self._first_compartments: dict[str, int] = {}
        self.compartment_count = 0
        for state, stages in system.stages.items():
            self._first_compartments[state] = self.compartment_count
            self.compartment_count += stages * width

        self._ranges: list[_ChannelRange] = []
        self.channel_count = 0
        exits: defaultdict[str, list[str]] = defaultdict(list)
        for name, flow in system.flows.items():
            for source in flow.sources:
                exits[source.state].append(name)
            stoichiometry = {self._compartment_of(term): term.people for term in flow.balance}
            self._add_channels((name,), 1 if flow.names_groups else width, stoichiometry)
        self.variable_count = self.compartment_count + self.channel_count
        for state, first in self._first_compartments.items():
            for stage in range(system.stages[state] - 1):
                compartment = first + stage * width
                advance = {compartment: -1, compartment + width: 1}
                self._add_channels(tuple(exits[state]), width, advance)

        # The first slots of the arrays that `SlotLayout` has under the same names.
        self.compartments = slots.allocate(self.variable_count)
        self.flow_counts = self.compartments + self.compartment_count
        self.derivatives = slots.allocate(self.compartment_count + self.channel_count)
        self.rates = self.derivatives + self.compartment_count

    def stages_of(self, state: str) -> list[Code]:
        """Return a leaf for each stage of a state."""
        first = self.compartments + self._first_compartments[state]
        return [
            Code.slot(first + stage * self._system.width, self._shape_by_group, DEPENDS_ON_STATE)
            for stage in range(self._system.stages[state])
        ]

    def flow_count_of(self, flow: str) -> Code:
        """Return a leaf for a flow's count since the last row."""
        channels = self._ranges[list(self._system.flows).index(flow)]
        shape = NUMBER if self._system.flows[flow].names_groups else self._shape_by_group
        return Code.slot(self.flow_counts + channels.first, shape, DEPENDS_ON_STATE)

    def identify_compartment(self, compartment: int) -> tuple[str, str]:
        """Return a compartment's state, and its label with the group, as `I[child]`."""
        firsts = self._first_compartments
        state = next(state for state in reversed(firsts) if firsts[state] <= compartment)
        return state, self._system.label(state, compartment % self._system.width)

    def identify_channel(self, channel: int) -> tuple[tuple[str, ...], str]:
        """Return the flows that set a channel's rate, and its group if it is one of several."""
        channels = next(other for other in reversed(self._ranges) if other.first <= channel)
        group = self._system.groups[channel - channels.first] if channels.size > 1 else ""
        return channels.flows, group

    def rate_statements(
        self, lowering: Lowering, noise_factors: Mapping[str, Code]
    ) -> Iterator[Statement]:
        """Yield the channels' rates. Raises `InputError` if a flow's has the wrong shape.

        A flow's noise multiplies its rate, and so its part in the advances between stages too.
        """
        system = self._system
        ranges = iter(self._ranges)
        # For each state with stages, its exits, with the rate per head that each gives a stage.
        stage_exits: defaultdict[str, list[tuple[Flow, Code]]] = defaultdict(list)
        for name, flow in system.flows.items():
            rate = lowering.lower(flow.rate, NUMBER if flow.names_groups else LIST, is_rate=True)
            if name in noise_factors:
                rate = lowering.apply("*", rate, noise_factors[name])
            for source in flow.sources:
                if system.stages[source.state] > 1:
                    per_head, last_stage = self._exit_from_stages(source, rate, lowering)
                    stage_exits[source.state].append((flow, per_head))
                    rate = lowering.apply("*", per_head, last_stage)
            yield self._rate_statement(next(ranges), rate, lowering)

        for state in system.states:
            exit_rates = [
                self._in_every_group(flow, per_head, lowering)
                for flow, per_head in stage_exits[state]
            ]
            advance_per_head = lowering.as_leaf(lowering.add(exit_rates))
            for stage in self.stages_of(state)[:-1]:
                rate = lowering.apply("*", advance_per_head, stage)
                yield self._rate_statement(next(ranges), rate, lowering)

    def net_change_statements(self, lowering: Lowering) -> Iterator[Statement]:
        """Yield each compartment's net change: the stoichiometry times the rates' slots.

        If those hold rates, it is the derivative. If they hold counts, it is a step's change.
        """
        width = self._system.width
        # The terms of channels in every group go by the first group's compartment, and are
        # computed for all the groups at once. Those of single channels are added afterwards.
        vector_terms: defaultdict[int, list[Code]] = defaultdict(list)
        single_terms: defaultdict[int, list[Code]] = defaultdict(list)
        for channels in self._ranges:
            if channels.size == width:
                terms, shape = vector_terms, self._shape_by_group
            else:
                terms, shape = single_terms, NUMBER
            rate = Code.slot(self.rates + channels.first, shape, DEPENDS_ON_STATE)
            for compartment, change in channels.stoichiometry.items():
                term = rate if change == 1 else lowering.apply("*", Code.number(change), rate)
                terms[compartment].append(term)
        for compartment in range(0, self.compartment_count, width):
            total = lowering.add(vector_terms[compartment])
            yield Statement(self.derivatives + compartment, width, total)
        for compartment, extra_terms in single_terms.items():
            slot = self.derivatives + compartment
            so_far = Code.slot(slot, NUMBER, DEPENDS_ON_STATE)
            yield Statement(slot, 1, lowering.add([so_far, *extra_terms]))

    def stoichiometry_table(self) -> tuple[Wholes, Wholes, Reals]:
        """Return the three arrays of the stoichiometry in `SystemTables`."""
        starts = [0]
        compartments: list[int] = []
        changes: list[int] = []
        for channels in self._ranges:
            for group in range(channels.size):
                compartments += [compartment + group for compartment in channels.stoichiometry]
                changes += channels.stoichiometry.values()
                starts.append(len(compartments))
        return (
            np.array(starts, np.int64),
            np.array(compartments, np.int64),
            np.array(changes, np.float64),
        )

    def exit_table(self) -> Wholes:
        """Return `SystemTables.exits`."""
        rows = []
        for channels in self._ranges:
            sources = [source for source, change in channels.stoichiometry.items() if change < 0]
            for group in range(channels.size):
                source = sources[0] + group if sources else -1
                rows.append((source, channels.first + group))
        return np.array(sorted(rows), np.int64)

    def _add_channels(
        self, flows: tuple[str, ...], size: int, stoichiometry: dict[int, int]
    ) -> None:
        self._ranges.append(_ChannelRange(flows, self.channel_count, size, stoichiometry))
        self.channel_count += size

    def _compartment_of(self, term: FlowTerm) -> int:
        """People enter the first stage of a state, and leave from the last."""
        system = self._system
        stage = system.stages[term.state] - 1 if term.people < 0 else 0
        first_group = system.entries(term.group)[0]
        return self._first_compartments[term.state] + stage * system.width + first_group

    def _exit_from_stages(
        self, source: FlowTerm, rate: Code, lowering: Lowering
    ) -> tuple[Code, Code]:
        """Return the rate per head at which a flow empties a stage, and its source's last stage."""
        stages = self.stages_of(source.state)
        people, last_stage = lowering.symbols[source.state], stages[-1]
        if source.group is not None:
            index = self._system.groups.index(source.group)
            people = lowering.entry(people, index)
            last_stage = lowering.entry(last_stage, index)
        stage_rate = lowering.apply("*", Code.number(len(stages)), rate)
        return lowering.as_leaf(lowering.apply("per", stage_rate, people)), last_stage

    def _in_every_group(self, flow: Flow, per_head: Code, lowering: Lowering) -> Code:
        """Return a flow's rate per head by group. It is 0 in the groups that it leaves alone."""
        if not flow.names_groups:
            return per_head
        source_group = flow.sources[0].group
        return lowering.make_list(
            [per_head if group == source_group else Code.number(0) for group in self._system.groups]
        )

    def _rate_statement(self, channels: _ChannelRange, rate: Code, lowering: Lowering) -> Statement:
        same_in_every_group = channels.size > 1 and rate.shape == NUMBER
        if same_in_every_group or rate.dependencies in (0, PIECEWISE_CONSTANT):
            # It is computed once, and only copied to the channels.
            rate = lowering.as_leaf(rate)
        return Statement(self.rates + channels.first, channels.size, rate)
