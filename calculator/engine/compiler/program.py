"""A system as functions over a run's memory, with the tables that the kernels need."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..language.names import in_order, needed_by
from ..language.system import LIST, NUMBER, Formula, System
from .channels import Channels
from .layout import FIRST_FREE, NOW, SCRATCH_ROWS, Map, Wiring
from .lowering import TIME, Code, Lowering, Slots, Statement, union


class Form(NamedTuple):
    """All that the code depends on. Problems that differ only in numbers share it."""

    system: System
    method: str
    shapes: tuple[int, ...]
    """Of the parameters."""
    scheduled: tuple[str, ...]
    """The parameters that change on given days."""
    steered: tuple[str, ...] = ()
    """Those that the caller sets between days."""


class Program:
    """Making one checks the sizes, and raises `InputError` if they do not match."""

    def __init__(self, form: Form) -> None:
        self.form, self.system = form, (system := form.system)
        self._slots = slots = Slots(system, FIRST_FREE)
        self._carried = list(range(NOW))
        self._rk4 = form.method == "rk4"
        self.parameters = {
            name: Code.at(slots.take(system.width**shape), shape)
            for name, shape in zip(system.parameters, form.shapes, strict=True)
        }
        self.channels = channels = Channels(system, slots)
        self._carried += range(channels.cells, channels.cells + channels.cell_count)
        start, lowering = self._start(), self._define()
        rates, balance = list(channels.rates(lowering)), list(channels.balance(lowering))
        watched = self._watch(lowering)
        sets = list(self._sets(lowering))
        shown = dict(self._columns(lowering))
        self.columns = {name: code.value for name, code in shown.items()}
        """The slot of each."""
        new = lowering.add(
            [
                lowering.total(self._floor(lowering, channels.count_of(name)))
                for name in system.incidence
            ]
        )
        incidence = lowering.keep(new) if system.incidence else lowering.store(new)

        def function(statements: list[Statement]) -> list[Statement]:
            return lowering.needed_by(each.code for each in statements) + statements

        self.functions = {
            "start": start,
            "prepare": lowering.constants(),
            "rates": function(rates) + balance * self._rk4,
            "slopes": balance * (form.method == "binomial"),
            "watch": function(watched),
            "effects": function([statement for statement, _ in sets]),
            "row": lowering.needed_by([*shown.values(), incidence]),
        }
        """By their names in `Calls`."""
        self.map = self._map(rates, watched, incidence)
        self.size = slots.taken
        self.given = [slot for name in self.parameters for slot in self.slots_of(name)]
        self.wiring = Wiring(
            *channels.tables(),
            sets=np.array([row for _, rows in sets for row in rows], np.int64).reshape(-1, 5),
            once=np.array([event.once for event in system.events], np.int64),
            carried=np.array(
                [*self._carried, *chain(*self._moving_parameters().values())], np.int64
            ),
        )

    def slots_of(self, name: str) -> list[int]:
        """Return a parameter's slots, row by row. In memory, a matrix goes column by column."""
        code, width = self.parameters[name], self.system.width
        slots = code.value + np.arange(width**code.shape).reshape((width,) * code.shape).T
        return list(slots.ravel().tolist())

    def moving(self) -> dict[str, list[int]]:
        """Return the slots of each state's groups, and of each parameter that can change."""
        system = self.system
        states = {
            name: [self.columns[system.label(name, entry)] for entry in range(system.width)]
            for name in system.states
        }
        return states | self._moving_parameters()

    def _lowering(self) -> Lowering:
        return Lowering(
            self.system, self._slots, self.parameters | {"t": Code.at(NOW, varies=TIME)}
        )

    def _start(self) -> list[Statement]:
        """The states may need values, which may need other states."""
        system, lowering = self.system, self._lowering()
        formulas = {**system.values, **system.states}
        for name in filter(needed_by(system.states, formulas).__contains__, in_order(formulas)):
            if name in system.values:
                lowering.known[name] = lowering.keep(lowering.lower(formulas[name]))
            else:
                lowering.known[name] = first = self.channels.stages_of(name)[0]
                count = lowering.keep(lowering.lower(formulas[name], LIST))
                lowering.statements.append(Statement(first.value, system.width, count))
        return lowering.statements

    def _define(self) -> Lowering:
        system, lowering = self.system, self._lowering()
        for name in system.states:
            lowering.known[name] = lowering.keep(lowering.add(self.channels.stages_of(name)))
        drivers = [*(f.rate for f in system.flows.values()), *(e.when for e in system.events)]
        driving = needed_by((name for f in drivers for name in f.tree.names()), system.values)
        for name in in_order(system.values):
            before = list(lowering.switches)
            code = lowering.keep(lowering.lower(system.values[name]))
            lowering.known[name] = code if code.op == "slot" else lowering.store(code)
            # A value that is only shown may jump as it likes.
            lowering.switches = lowering.switches if name in driving else before
        return lowering

    def _watch(self, lowering: Lowering) -> list[Statement]:
        conditions = (lowering.lower(event.when, NUMBER) for event in self.system.events)
        truths = [each._replace(op="!=", args=(each, Code.number(0))) for each in conditions]
        sized = ((code, lowering.size(code.shape)) for code in truths + lowering.switches)
        return [Statement(self._slots.take(size), size, code) for code, size in sized]

    def _sets(self, lowering: Lowering) -> Iterator[tuple[Statement, list[tuple[int, ...]]]]:
        """Yield what puts each new value aside, with its rows of `Wiring.sets`."""
        system = self.system
        for number, event in enumerate(system.events):
            for name, group, formula in event.sets:
                stages = system.stages.get(name, 0)
                target = self.channels.stages_of(name)[0] if stages else self.parameters[name]
                if group is not None:
                    target = lowering.entry(_listed(target, formula), system.groups.index(group))
                remedy = "" if stages or group else f"Give {name} that shape from the start."
                code = lowering.lower(formula, target.shape, remedy)
                if code.shape not in (NUMBER, target.shape):
                    raise formula.fault("this is a list, where a matrix must go. Give a matrix.")
                aside = self._slots.take(size := lowering.size(target.shape))
                rows = ((target.value + at, aside + at) for at in range(size))
                yield (
                    Statement(aside, size, lowering.keep(code)),
                    [(number, *pair, stages, system.width) for pair in rows],
                )

    def _columns(self, lowering: Lowering) -> Iterator[tuple[str, Code]]:
        system = self.system
        counts = {name: lowering.known[name] for name in system.states}
        counts |= {name: self.channels.count_of(name) for name in system.flows}
        shown = {name: self._floor(lowering, code) for name, code in counts.items()}
        shown |= {
            name: code for name in system.values if (code := lowering.known[name]).shape <= LIST
        }
        yield from ((name, lowering.total(code)) for name, code in shown.items())
        for name, code in shown.items():
            for entry in range(system.width * code.shape):
                yield system.label(name, entry), lowering.entry(code, entry)

    def _floor(self, lowering: Lowering, count: Code) -> Code:
        """Rounding can leave a solution of the equations a hair below 0."""
        return lowering.keep(lowering.apply("max", count, Code.number(0))) if self._rk4 else count

    def _map(self, rates: list[Statement], watched: list[Statement], incidence: Code) -> Map:
        channels, events = self.channels, len(self.system.events)
        watch_count = sum(each.size for each in watched)
        return Map(
            cells=channels.cells,
            cell_count=channels.cell_count,
            counted=channels.counted,
            slopes=channels.slopes,
            channels=channels.count,
            watched=watched[0].slot if watched else 0,
            watch_count=watch_count,
            seen=self._carry(watch_count),
            events=events,
            fired=self._carry(events),
            due=self._slots.take(events),
            cursors=self._carry(len(self.form.scheduled)),
            peaks=self._carry(channels.cell_count * self._rk4),
            scratch=self._slots.take(
                SCRATCH_ROWS * (channels.cell_count + channels.counted) * self._rk4
            ),
            incidence=incidence.value,
            rates_vary=union(each.code for each in rates),
            watched_vary=union(each.code for each in watched),
        )

    def _carry(self, count: int) -> int:
        first = self._slots.take(count)
        self._carried += range(first, first + count)
        return first

    def _moving_parameters(self) -> dict[str, list[int]]:
        names = {each.name for event in self.system.events for each in event.sets}
        names |= {*self.form.scheduled, *self.form.steered}
        return {name: self.slots_of(name) for name in self.parameters if name in names}


@lru_cache(maxsize=64)
def program_of(form: Form) -> Program:
    """Return a form's program. Raises `InputError`."""
    return Program(form)


def _listed(target: Code, formula: Formula) -> Code:
    if target.shape != LIST:
        raise formula.fault("only a list has groups. Give this parameter a list from the start.")
    return target
