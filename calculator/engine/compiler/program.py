"""A system as functions over a run's memory, with the layout and tables that the kernels need."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kit.arrays import Wholes
from ..language.names import in_dependency_order, with_dependencies
from ..language.system import LIST, NUMBER, Assignment, System
from .layout import FIRST_FREE, NOW, SCRATCH_ROWS, SlotLayout, SystemTables
from .lowering import (
    DEPENDS_ON_STATE,
    TIME_ITSELF,
    Code,
    Lowering,
    SlotAllocator,
    Statement,
    dependencies_of,
)
from .piecewise import hoist_piecewise_constants
from .reactions import ReactionNetwork


class ProgramKey(NamedTuple):
    """All that a program depends on. Problems that differ only in their numbers share one."""

    system: System
    method: str
    shapes: tuple[int, ...]
    """The shape of each parameter."""
    scheduled: tuple[str, ...]
    """The parameters that change on given days."""
    steered: tuple[str, ...] = ()
    """The parameters that the caller sets between days."""


class SystemProgram:
    """A system's statements, ready for the emitter.

    Making one checks the shapes of all its expressions, and raises `InputError` for a mismatch.
    """

    def __init__(self, key: ProgramKey) -> None:
        self.key = key
        self.system = system = key.system
        self._deterministic = key.method == "rk4"
        self._slots = SlotAllocator(system, FIRST_FREE)
        self._persistent_slots = list(range(NOW))

        self.parameters = {
            name: Code.slot(self._slots.allocate(system.width**shape), shape)
            for name, shape in zip(system.parameters, key.shapes, strict=True)
        }
        self.parameter_slots = [slot for name in self.parameters for slot in self.slots_of(name)]
        self.network = network = ReactionNetwork(system, self._slots)
        self._persistent_slots += range(network.compartments, network.flow_counts)

        initial_state = self._lower_initial_state()
        lowering = self._lower_states_and_values()
        self.noisy_flows = [
            name
            for name in system.noise
            for _ in range(lowering.size(network.flow_count_of(name).shape))
        ]
        """The flow of each channel that has noise."""
        self._noise_intensities = self._slots.allocate(len(self.noisy_flows))
        self._noise_factors = self._slots.allocate(len(self.noisy_flows))
        rates = list(network.rate_statements(lowering, self._lower_noise(lowering)))
        net_changes = list(network.net_change_statements(lowering))
        conditions = self._lower_conditions(lowering)
        event_values, assignments = self._lower_assignments(lowering)
        columns = dict(self._lower_columns(lowering))
        incidence = self._lower_incidence(lowering)
        self.value_columns = {name for name in columns if name.partition("[")[0] in system.values}
        reported_values = [columns[name] for name in self.value_columns]
        reported_counts = [code for name, code in columns.items() if name not in self.value_columns]
        self.caches_calls = key.method == "binomial" and lowering.calls_c_on_states
        """Whether a block's memory has a cache for the results of C functions, after its slots."""

        def complete(statements: list[Statement]) -> list[Statement]:
            """Put the statements that these need before them."""
            return lowering.statements_for(statement.code for statement in statements) + statements

        self.functions = {
            "initial_state": initial_state,
            "constants": lowering.constant_statements(),
            "rates": complete(rates) + (net_changes if self._deterministic else []),
            "net_changes": net_changes if key.method == "binomial" else [],
            "conditions": complete(conditions),
            "event_values": complete(event_values),
            "outputs": lowering.statements_for([*reported_counts, incidence]),
            "value_outputs": lowering.statements_for(reported_values),
        }
        """The statements of each of the `CompiledFunctions`, and of any function that they call."""
        if self._deterministic:
            self.functions = hoist_piecewise_constants(self.functions, lowering, self._slots)
        self.columns = {name: code.value for name, code in columns.items()}
        """The slot of each column of the result."""
        self.layout = self._finish_layout(rates, conditions, incidence)
        self.size = self._slots.allocated
        """How many slots a run has."""

        for slots in self._changing_parameter_slots().values():
            self._persistent_slots += slots
        self.tables = SystemTables(
            *network.stoichiometry_table(),
            exits=network.exit_table(),
            assignments=assignments,
            fires_once=np.array([event.once for event in system.events], np.int64),
            persistent_slots=np.array(self._persistent_slots, np.int64),
        )

    def slots_of(self, name: str) -> list[int]:
        """Return a parameter's slots, row by row. In memory, a matrix goes column by column."""
        code, width = self.parameters[name], self.system.width
        offsets = np.arange(width**code.shape).reshape((width,) * code.shape).T
        return list((code.value + offsets).ravel().tolist())

    def time_varying_slots(self) -> dict[str, list[int]]:
        """Return the slots of each state by group, and of each parameter that can change."""
        system = self.system
        states = {
            name: [self.columns[system.label(name, entry)] for entry in range(system.width)]
            for name in system.states
        }
        return states | self._changing_parameter_slots()

    def _changing_parameter_slots(self) -> dict[str, list[int]]:
        changing = {*self.key.scheduled, *self.key.steered, *self.system.set_by_events}
        return {name: self.slots_of(name) for name in self.parameters if name in changing}

    def _new_lowering(self) -> Lowering:
        time = Code.slot(NOW, dependencies=TIME_ITSELF)
        return Lowering(self.system, self._slots, self.parameters | {"t": time})

    def _lower_initial_state(self) -> list[Statement]:
        """A state's first count may read values and other states, so all go in one order."""
        system, lowering = self.system, self._new_lowering()
        formulas = {**system.values, **system.states}
        needed = with_dependencies(system.states, formulas)
        for name in in_dependency_order(formulas):
            if name in system.states:
                first_stage = self.network.stages_of(name)[0]
                lowering.symbols[name] = first_stage
                count = lowering.as_leaf(lowering.lower(formulas[name], LIST))
                lowering.statements.append(Statement(first_stage.value, system.width, count))
            elif name in needed:
                lowering.symbols[name] = lowering.as_leaf(lowering.lower(formulas[name]))
        return lowering.statements

    def _lower_states_and_values(self) -> Lowering:
        """Return a lowering in which every name has its meaning during a run."""
        system, lowering = self.system, self._new_lowering()
        for name in system.states:
            lowering.symbols[name] = lowering.as_leaf(lowering.add(self.network.stages_of(name)))

        formulas = [flow.rate for flow in system.flows.values()]
        formulas += [event.when for event in system.events]
        names_read = (name for formula in formulas for name in formula.tree.names())
        affect_the_run = with_dependencies(names_read, system.values)
        for name in in_dependency_order(system.values):
            switch_count = len(lowering.switches)
            code = lowering.as_leaf(lowering.lower(system.values[name]))
            # A value is also a column, so even a plain number needs a slot.
            lowering.symbols[name] = code if code.op == "slot" else lowering.store(code)
            if name not in affect_the_run:
                # The solver need not stop at the jumps of a value that is only reported.
                del lowering.switches[switch_count:]
        return lowering

    def _lower_noise(self, lowering: Lowering) -> dict[str, Code]:
        """Put the intensities among the constants, and return each noisy flow's factor."""
        factors = {}
        for name, formula in self.system.noise.items():
            offset = self.noisy_flows.index(name)
            shape = self.network.flow_count_of(name).shape
            intensity = lowering.as_leaf(lowering.lower(formula, shape))
            slot = self._noise_intensities + offset
            lowering.statements.append(Statement(slot, lowering.size(shape), intensity))
            factors[name] = Code.slot(self._noise_factors + offset, shape, DEPENDS_ON_STATE)
        return factors if self.key.method == "binomial" else {}

    def _lower_conditions(self, lowering: Lowering) -> list[Statement]:
        """Put the events' conditions, as 0 or 1, and then the switches in consecutive slots."""
        conditions = []
        for event in self.system.events:
            code = lowering.lower(event.when, NUMBER)
            conditions.append(code._replace(op="!=", args=(code, Code.number(0))))
        statements = []
        for code in conditions + lowering.switches:
            size = lowering.size(code.shape)
            statements.append(Statement(self._slots.allocate(size), size, code))
        return statements

    def _lower_assignments(self, lowering: Lowering) -> tuple[list[Statement], Wholes]:
        """Return what computes the events' new values, and `SystemTables.assignments`."""
        system = self.system
        statements, rows = [], []
        for event_index, event in enumerate(system.events):
            for assignment in event.assignments:
                name, group, formula = assignment
                target = self._target_of(assignment, lowering)
                whole_parameter = name in system.parameters and group is None
                remedy = f"Give {name} that shape from the start." if whole_parameter else ""
                code = lowering.lower(formula, target.shape, remedy)
                if code.shape not in (NUMBER, target.shape):
                    raise formula.input_error(
                        "this is a list, where a matrix must go. Give a matrix."
                    )
                size = lowering.size(target.shape)
                new_value = self._slots.allocate(size)
                statements.append(Statement(new_value, size, lowering.as_leaf(code)))
                stages = system.stages.get(name, 0)
                rows += [
                    (event_index, target.value + entry, new_value + entry, stages, system.width)
                    for entry in range(size)
                ]
        return statements, np.array(rows, np.int64).reshape(-1, 5)

    def _target_of(self, assignment: Assignment, lowering: Lowering) -> Code:
        """Return the slots that an event sets. For a state, they are those of its first stage."""
        name, group, formula = assignment
        if name in self.system.states:
            target = self.network.stages_of(name)[0]
        else:
            target = self.parameters[name]
        if group is None:
            return target
        if target.shape != LIST:
            raise formula.input_error(
                "only a list has groups. Give this parameter a list from the start."
            )
        return lowering.entry(target, self.system.groups.index(group))

    def _lower_columns(self, lowering: Lowering) -> Iterator[tuple[str, Code]]:
        """Yield the totals of the states, the flows and the values, and then each by group."""
        system = self.system
        counts = {name: lowering.symbols[name] for name in system.states}
        counts |= {name: self.network.flow_count_of(name) for name in system.flows}
        reported = {name: self._clip_at_zero(lowering, code) for name, code in counts.items()}
        for name in system.values:
            if lowering.symbols[name].shape <= LIST:
                reported[name] = lowering.symbols[name]
        for name, code in reported.items():
            yield name, lowering.sum_over_groups(code)
        for name, code in reported.items():
            if code.shape == LIST:
                for entry in range(system.width):
                    yield system.label(name, entry), lowering.entry(code, entry)

    def _lower_incidence(self, lowering: Lowering) -> Code:
        if not self.system.incidence:
            return lowering.store(Code.number(0))
        totals = []
        for flow in self.system.incidence:
            count = self._clip_at_zero(lowering, self.network.flow_count_of(flow))
            totals.append(lowering.sum_over_groups(count))
        return lowering.as_leaf(lowering.add(totals))

    def _clip_at_zero(self, lowering: Lowering, count: Code) -> Code:
        """A solution of the equations may be just below 0, within its tolerance. A row is not."""
        if not self._deterministic:
            return count
        return lowering.as_leaf(lowering.apply("max", count, Code.number(0)))

    def _finish_layout(
        self, rates: list[Statement], conditions: list[Statement], incidence: Code
    ) -> SlotLayout:
        """Allocate the slots that only the kernels use, and return the whole layout."""
        network = self.network
        event_count = len(self.system.events)
        condition_count = sum(statement.size for statement in conditions)
        peak_count = network.compartment_count if self._deterministic else 0
        scratch_size = SCRATCH_ROWS * network.variable_count if self._deterministic else 0
        return SlotLayout(
            compartments=network.compartments,
            compartment_count=network.compartment_count,
            flow_counts=network.flow_counts,
            variable_count=network.variable_count,
            derivatives=network.derivatives,
            rates=network.rates,
            channel_count=network.channel_count,
            conditions=conditions[0].slot if conditions else 0,
            condition_count=condition_count,
            previous_conditions=self._allocate_persistent(condition_count),
            event_count=event_count,
            event_fired=self._allocate_persistent(event_count),
            event_due=self._slots.allocate(event_count),
            schedule_cursors=self._allocate_persistent(len(self.key.scheduled)),
            peaks=self._allocate_persistent(peak_count),
            scratch=self._slots.allocate(scratch_size),
            incidence=incidence.value,
            noise_intensities=self._noise_intensities,
            noise_factors=self._noise_factors,
            noise_count=len(self.noisy_flows),
            rate_dependencies=dependencies_of(statement.code for statement in rates),
            condition_dependencies=dependencies_of(statement.code for statement in conditions),
        )

    def _allocate_persistent(self, count: int) -> int:
        first = self._slots.allocate(count)
        self._persistent_slots += range(first, first + count)
        return first


@lru_cache(maxsize=64)
def program_of(key: ProgramKey) -> SystemProgram:
    """Return the program for a key, which is made only once. Raises `InputError`."""
    return SystemProgram(key)
