"""What went wrong in a run, in words."""

import math

from ...protocol.errors import NOWHERE, InputError, Place
from .compiler.layout import COARSE_HAZARD, MOST_HALVINGS, MOST_MOVES, MOST_STOPS, Fault
from .compiler.program import Program
from .language.system import System

_OF_FLOWS = {
    Fault.RATE_NEGATIVE: "the rate of {name} turns negative on {day}. A flow goes one way only. "
    "Correct its expression or its parameters, or write max(0, …).",
    Fault.RATE_NOT_FINITE: "the rate of {name} is not a finite number on {day}. Look for a "
    "division by 0, the log or the root of a negative number, or an overflow.",
    Fault.TOO_MANY: f"exact has made {MOST_MOVES:,} moves within {{day}}, with {{name}} the "
    "busiest. If the model does not explode, set method=binomial, which suits large counts.",
}
_OF_STATES = {
    Fault.STATE_NEGATIVE: "{name} goes negative on {day}. {remedy}",
    Fault.STATE_NOT_FINITE: "{name} explodes, or is not a finite number, on {day}. {remedy}",
    Fault.TOO_FAST: f"{{name}} changes too fast on {{day}}, even for steps {2**MOST_HALVINGS:,} "
    "times shorter than h={h:g}. It explodes, or a rate is huge: correct that, or lower h.",
}


def describe_fault(program: Program, fault: Fault, culprit: int, time: float, h: float) -> str:
    """Give the place, the day and the remedy."""
    system, day = program.system, f"day {round(time, 2):g}"
    if fault in _OF_FLOWS:
        flows, group = program.channels.name_channel(culprit)
        name = " or ".join(f"{flow}[{group}]" if group else flow for flow in flows)
        place, text = system.flows[flows[0]].rate.place, _OF_FLOWS[fault].format(name=name, day=day)
    elif fault in _OF_STATES:
        state, name = program.channels.name_cell(culprit)
        place, remedy = _blame(system, state, fault, time)
        text = _OF_STATES[fault].format(name=name, day=day, h=h, remedy=remedy)
    else:
        place = system.events[culprit].when.place if culprit >= 0 else Place(system.file)
        text = (
            f"{'this event fires' if culprit >= 0 else 'a condition on t turns'} without end: the "
            f"run is stopped over {MOST_STOPS:,} times within {day}. Leave a gap between an "
            "event's condition and what undoes it, or set once = true."
        )
    return str(InputError(text, place if system.file else NOWHERE))


def describe_strain(method: str, h: float, time: float) -> str:
    """Word the warning for steps that were too long."""
    day = math.floor(time)
    if method == "binomial":
        return (
            f"h={h:g} is long beside the rates on day {day}. Steps lengthen a stay by about h/2, "
            f"here by over {COARSE_HAZARD / 2:.1%}, so the run departs from its equations. "
            "Lower h, unless the model is meant to go in such steps."
        )
    return (
        f"h={h:g} is too long for the equations on day {day:g}, so shorter steps were taken where "
        "they were needed. Lower h for more than three right digits."
    )


def _blame(system: System, state: str, fault: Fault, time: float) -> tuple[Place, str]:
    """Return the likeliest line, and the remedy."""
    sign = -1 if fault == Fault.STATE_NEGATIVE else 1
    flows = {
        name: flow
        for name, flow in system.flows.items()
        if any(term.state == state and term.people * sign > 0 for term in flow.balance)
    }
    events = [each.value for event in system.events for each in event.sets if each.name == state]
    if not time:
        return system.states[state].place, "Correct its count at the start."
    # A flow whose rate never reads a state is the likeliest to overdraw it.
    names = sorted(flows, key=lambda name: state in flows[name].rate.tree.names())
    suspects = [*names[:8], *(f"the event on line {each.place.line}" for each in events[:8])]
    places = [*(flows[name].rate.place for name in names), *(each.place for each in events)]
    if events and all(state in flows[name].rate.tree.names() for name in names):
        return events[0].place, "Check the count that this event sets."
    remedy = f"Check {' and '.join(suspects) or 'its flows'}."
    if sign < 0 and flows:
        remedy += f" A flow must stop when its state is empty, as min(rate, {state}) does."
    return places[0] if places else system.states[state].place, remedy
