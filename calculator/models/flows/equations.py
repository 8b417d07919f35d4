"""A system's equations, as HTML that needs no script."""

import re
from collections.abc import Iterable, Iterator
from html import escape

from ...engine.language.names import formulas_of
from ...engine.language.syntax import COMPARISONS, Node, Term
from ...engine.language.system import Event, System
from .diagram import write_flow

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_BINARY = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_BINARY |= {"@": _PRODUCT, **dict.fromkeys(COMPARISONS, _COMPARISON)}
_LEVELS = _BINARY | {"not": _NOT, "neg": _SIGN, "^": _POWER}
_MINUS = "\u2212"
_SIGNS = {"-": _MINUS, "*": "·", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}


def write_equations(system: System) -> str:
    """Return a `<div class="equations">` of headings and two-column tables."""
    values = ((_name(name), write_tree(each.tree)) for name, each in system.values.items())
    starts = ((f"{_name(name)}(0)", write_tree(each.tree)) for name, each in system.states.items())
    flows = (
        (escape(name), f"{escape(write_flow(flow))} &ensp;at&ensp; {write_tree(flow.rate.tree)}")
        for name, flow in system.flows.items()
    )
    sections = (
        _table("", _equal(_derivatives(system))) + _notes(system),
        _table("Values", _equal(values)),
        _table("Flows, per day", flows),
        _table("Stages", _equal(_stages(system))),
        _table("Events", map(_event, system.events)),
        _table("At the start", _equal(starts)),
    )
    return f'<div class="equations">{"".join(sections)}</div>'


def write_tree(node: Node) -> str:
    """Return an expression as HTML, with only the brackets that it needs."""
    op, args = node.op, node.args
    if op in _BINARY:
        return _binary(node)
    match op:
        case "number":
            return re.sub(r"e\+?(-?)0*", r"e\1", f"{node.value:.15g}").replace("-", _MINUS)
        case "name":
            return "π" if node.value == "pi" else _name(node.value)
        case "index":
            return f"{_within(args[0], _ATOM)}<sub>{escape(node.value)}</sub>"
        case "^":
            return f"{_within(args[0], _ATOM)}<sup>{write_tree(args[1])}</sup>"
        case "neg":
            return _MINUS + _after_sign(args[0], _PRODUCT)
        case "not":
            return f"not {_within(args[0], _NOT)}"
    inside = ", ".join(map(write_tree, args))
    return f"[{inside}]" if op == "list" else f"{op}({inside})"


def _binary(node: Node) -> str:
    (left, right), level = node.args, _BINARY[node.op]
    if node.op == "and" and {left.op, right.op} <= {"<", "<="} and left.args[1] == right.args[0]:
        return f"{write_tree(left)} {_sign(right)} {_within(right.args[1], _SUM)}"
    regroups = node.op in ("+", "and", "or") or (node.op == "*" and not _has_matrix(right))
    first = _within(left, level + (level == _COMPARISON))
    second = (_after_sign if level >= _SUM else _within)(right, level + (not regroups))
    return f"{first} {_sign(node)} {second}"


def _sign(node: Node) -> str:
    return escape(_SIGNS.get(node.op, node.op))


def _has_matrix(node: Node) -> bool:
    """Tell whether a product would show an @ outside brackets, which a factor cannot join."""
    return node.op == "@" or (node.op in ("*", "/", "neg") and _has_matrix(node.args[0]))


def _within(node: Node, least: int) -> str:
    level = _SIGN if node.op == "number" and node.value < 0 else _LEVELS.get(node.op, _ATOM)
    return write_tree(node) if level >= least else f"({write_tree(node)})"


def _after_sign(node: Node, least: int) -> str:
    text = _within(node, least)
    return f"({text})" if text.startswith(_MINUS) else text


def _name(name: str, entry: object = None) -> str:
    return f"<var>{escape(name)}</var>" + (f"<sub>{escape(str(entry))}</sub>" if entry else "")


def _derivatives(system: System) -> Iterator[tuple[str, str]]:
    terms: dict[str, dict[str | None, list[str]]] = {name: {None: []} for name in system.states}
    for flow in system.flows.values():
        staged = [_name("φ", _stay(each)) for each in flow.sources if system.stages[each.state] > 1]
        rate = flow.rate.tree
        product = _after_sign(rate, _ATOM if _has_matrix(rate) else _PRODUCT)
        alone = _after_sign(rate, _PRODUCT)
        for people, state, group in flow.balance:
            factors = [str(abs(people))] * (abs(people) > 1) + staged
            term = " · ".join([*factors, product if factors else alone])
            terms[state].setdefault(group, []).append(f"{'+' if people > 0 else _MINUS} {term}")
    for state, own in terms.items():
        shared = " ".join(own.pop(None)).removeprefix("+ ")
        shared = _MINUS + shared[2:] if shared.startswith(_MINUS) else shared
        yield f"d{_name(state)}/d{_name('t')}", shared or "0"
        for group in filter(own.__contains__, system.groups):
            yield f"d{_name(state, group)}/d{_name('t')}", " ".join(["…", *own[group]])


def _stay(term: Term) -> str:
    return f"{term.state}, {term.group}" if term.group else term.state


def _notes(system: System) -> str:
    notes = []
    if system.groups:
        notes.append(f"Each holds in every group: {escape(', '.join(system.groups))}.")
    if any(flow.single for flow in system.flows.values()):
        notes.append("In one group's equation, … stands for the terms that all groups share.")
    if any(node.op == "@" for each in formulas_of(system) for node in each.tree.walk()):
        notes.append("@ multiplies a matrix by a list.")
    return f'<p class="note">{" ".join(notes)}</p>' if notes else ""


def _stages(system: System) -> Iterator[tuple[str, str]]:
    for state, count in system.stages.items():
        if count > 1:
            yield (
                _name("φ", state),
                f'{count} · {_name(state, count)} / {_name(state)}<br><span class="note">'
                f"{_name(state)} is the sum of {count} stages. People enter the first, advance at "
                f"{count} times its exit rate per head, and leave from the last, "
                f"{_name(state, count)}.</span>",
            )


def _event(event: Event) -> tuple[str, str]:
    sets = (f"{_name(name, group)} ← {write_tree(new.tree)}" for name, group, new in event.sets)
    when = "The first time" if event.once else "Each time"
    return when, f"{write_tree(event.when.tree)} turns true:<br>{'<br>'.join(sets)}"


def _equal(rows: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    return ((left, f"= {right}") for left, right in rows)


def _table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(f'<tr><th scope="row">{left}</th><td>{right}</td></tr>' for left, right in rows)
    return body and f"{heading and f'<h3>{heading}</h3>'}<table>{body}</table>"
