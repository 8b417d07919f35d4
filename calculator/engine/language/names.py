"""The checks on a system's names: that each is legal, means one thing, and can be worked out."""

from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from ....protocol.errors import InputError, Place, quote, suggest
from .syntax import MAX_NODES, WORDS
from .system import Assignment, Flow, Formula, System

_MAX_NAME = 40


def check_names(system: System) -> None:
    """Raise `InputError` for the first fault."""
    _check_definitions(system)
    size = 0
    for formula in formulas_of(system):
        if (size := size + formula.tree.size) > MAX_NODES:
            raise formula.fault(
                f"the model has over {MAX_NODES:,} operations. Use groups in place of many states."
            )
        _check_formula(system, formula)
    for flow in system.flows.values():
        _check_flow(system, flow)
    for event in system.events:
        for assignment in event.sets:
            _check_assignment(system, assignment)
    in_order(system.values)
    in_order({**system.values, **system.states})


def in_order(formulas: Mapping[str, Formula]) -> list[str]:
    """Return the names, each after those that it needs. Raises `InputError` for a circle."""
    needs = {
        name: [other for other in formula.tree.names() if other in formulas]
        for name, formula in formulas.items()
    }
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
    raise formulas[circle[0]].fault(
        f"this runs in a circle: {' needs '.join(circle[:12])}. Write one without the next."
    )


def needed_by(names: Iterable[str], formulas: Mapping[str, Formula]) -> set[str]:
    """Return some names, and all that their formulas read, at first hand or not."""
    needed = set(names)
    for name in reversed(in_order(formulas)):
        needed.update(formulas[name].tree.names() if name in needed else ())
    return needed


def formulas_of(system: System) -> Iterator[Formula]:
    """Yield every expression."""
    yield from (*system.states.values(), *system.values.values())
    yield from (flow.rate for flow in system.flows.values())
    for event in system.events:
        yield from (event.when, *(each.value for each in event.sets))


def _check_definitions(system: System) -> None:
    places: dict[str, Mapping[str, Place]] = {
        "parameter": {name: each.place for name, each in system.parameters.items()},
        "state": {name: each.place for name, each in system.states.items()},
        "value": {name: each.place for name, each in system.values.items()},
        "flow": {name: each.rate.place for name, each in system.flows.items()},
    }
    kinds: dict[str, str] = {}
    for kind, own in places.items():
        for name, place in own.items():
            if fault := _misnamed(name, kind, kinds.get(name)):
                raise InputError(f"{quote(name)} {fault}", place)
            kinds[name] = kind


def _misnamed(name: str, kind: str, taken: str | None) -> str:
    plain = name.replace("_", "a").isalnum() and name[0].isalpha() and name.isidentifier()
    if not plain or len(name) > _MAX_NAME:
        return (
            f"cannot be a name. Use up to {_MAX_NAME} letters, digits and _, with a letter first."
        )
    if name in WORDS:
        return "is a word of the language. Choose another name."
    if name.lower() == "incidence" and kind != "parameter":
        return "is the name of the new cases. Rename it: a flow named infection gives them."
    # No expression reads a flow and no parameter is a column, so those two cannot be confused.
    if taken and (kind, taken) != ("flow", "parameter"):
        return f"is both a {taken} and a {kind}. Rename one."
    return ""


def _check_formula(system: System, formula: Formula) -> None:
    known = {**system.parameters, **system.states, **system.values, "t": None, "pi": None}
    for node in formula.tree.walk():
        if node.op == "index":
            _check_group(system, node.value, formula)
        elif node.op == "name" and (name := node.value) not in known:
            if name in system.flows:
                raise formula.fault(f"{name} is a flow. To use its rate, name that under [values].")
            hint = suggest(name, known) or " Add it to [parameters], [states] or [values]."
            raise formula.fault(f"{quote(name)} is not defined.{hint}")


def _check_group(system: System, group: str | None, formula: Formula) -> None:
    if group is not None and group not in system.groups:
        listed = f" They are: {', '.join(system.groups[:20])}."
        hint = suggest(group, system.groups) or listed
        raise formula.fault(
            f"{quote(group)} is not a group.{hint if system.groups else ' Add groups at the top.'}"
        )


def _check_flow(system: System, flow: Flow) -> None:
    terms, fault = flow.takes + flow.gives, flow.rate.fault
    for _, state, group in terms:
        if state not in system.states:
            hint = suggest(state, system.states) or " Add it to [states]."
            raise fault(f"{quote(state)} is not a state.{hint}")
        _check_group(system, group, flow.rate)
        if flow.single and group is None:
            raise fault(f"only some of its states name a group. Name one for {state} too.")
    staged = [term.state for term in flow.sources if system.stages[term.state] > 1]
    if staged and sum(term.people for term in flow.sources) > 1:
        raise fault(
            f"it takes several at once, and {staged[0]} has stages. Take one, or drop the stages."
        )


def _check_assignment(system: System, assignment: Assignment) -> None:
    name, known = assignment.name, {**system.states, **system.parameters}
    if name not in known:
        hint = " Set a parameter that it uses." if name in system.values else suggest(name, known)
        raise assignment.value.fault(f"this is no state and no parameter.{hint or ' Add it.'}")
    _check_group(system, assignment.group, assignment.value)
