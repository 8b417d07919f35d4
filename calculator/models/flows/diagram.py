"""A system's states and flows, as an SVG picture."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import pairwise
from typing import NamedTuple
from unicodedata import east_asian_width

from ...engine.language.syntax import Term
from ...engine.language.system import Flow, System
from .drawing.layout import Arrow, Chain, Slot, split_chains

_INK, _GREY = "#1c2430", "#566173"
_PLAIN = 'fill="#eef4fb" stroke="#0072b2"'
_INFECTED = 'fill="#fbdcc4" stroke="#d55e00" stroke-width="2"'
_LINE = 15
_STUB = 26
_HEAD = 8
_MARGIN = 6
_MOST_LINES = 4
_MOST_LETTERS = 44
_MOST_SLOTS = 2500
_LEAST_SCALE = 0.75

_Point = tuple[float, float]


class _Line(NamedTuple):
    text: str
    size: int = 13
    colour: str = _INK


class _Label(NamedTuple):
    lines: Sequence[_Line]
    tip: str = ""

    @property
    def size(self) -> _Point:
        """No font is at hand, so the width is a generous guess."""
        widths = (line.size * sum(map(_letter_width, line.text)) for line in self.lines)
        return max(widths), _LINE * len(self.lines)


def draw_diagram(system: System, room: int = 920) -> str:
    """Return an `<svg>` element that needs no style sheet, and shrinks to fit its parent.

    It runs from left to right, or downwards if that suits a width of `room` pixels better.
    """
    labels = _labels(system)
    chains = _chains(system, [arrow for arrow in labels if not _is_own(arrow)])
    for chain in chains:
        chain.untangle()
    pictures = [_Picture(system, labels, chain, down=False) for chain in chains]
    if (widest := max(each.width for each in pictures)) * _LEAST_SCALE > room:
        turned = [_Picture(system, labels, chain, down=True) for chain in chains]
        pictures = turned if max(each.width for each in turned) < widest else pictures
    shapes, width, height = _shelve(pictures, room)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" '
        f'width="{width:.0f}" height="{height:.0f}" style="max-width:100%;height:auto;'
        f'min-width:var(--least-width,{width * 0.6:.0f}px)" font-family="system-ui,sans-serif" '
        f'role="img" aria-label="The states and flows of {escape(system.file)}">{shapes}</svg>'
    )


def write_flow(flow: Flow) -> str:
    """Write the two sides of a flow as plain text."""
    takes, gives = (" + ".join(map(_write_term, side)) for side in (flow.takes, flow.gives))
    return f"{takes} → {gives}".strip()


def _write_term(term: Term) -> str:
    count = f"{term.people} " if term.people > 1 else ""
    return f"{count}{term.state}{f'[{term.group}]' if term.group else ''}"


def _letter_width(letter: str) -> float:
    if letter in "mwMW→" or east_asian_width(letter) in "WF":
        return 1
    return 0.35 if letter in "iljtf []" else 0.75 if letter.isupper() else 0.63


def _arrow_of(flow: Flow) -> Arrow:
    """Only the balance is drawn, so `S + I -> 2 I` goes from S to I."""
    net = flow.balance
    sides = [term for term in net if term.people < 0], [term for term in net if term.people > 0]
    ends = sides if net else (flow.takes, flow.gives)
    return Arrow(*(tuple(dict.fromkeys(term.state for term in side)) for side in ends))


def _is_own(arrow: Arrow) -> bool:
    """Whether it is drawn on its one state's box: a way out, or a loop."""
    return len(arrow.sources) == 1 and arrow.targets in ((), arrow.sources)


def _labels(system: System) -> dict[Arrow, _Label]:
    """Flows with the same ends share an arrow."""
    shared: dict[Arrow, dict[str, Flow]] = {}
    for name, flow in system.flows.items():
        if flow.takes or flow.gives:
            shared.setdefault(_arrow_of(flow), {})[name] = flow
    return {arrow: _label(flows) for arrow, flows in shared.items()}


def _label(flows: dict[str, Flow]) -> _Label:
    lines: list[_Line] = []
    for shown, (name, flow) in enumerate(flows.items()):
        if len(lines) >= _MOST_LINES:
            lines.append(_Line(f"and {len(flows) - shown} more", 11, _GREY))
            break
        lines.append(_Line(name))
        counts = [sum(term.people for term in side) for side in (flow.takes, flow.gives)]
        if flow.single or max(counts) > 1:
            text = write_flow(flow)
            text = text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"
            lines.append(_Line(text, 11, _GREY))
    return _Label(lines, "\n".join(f"{name}: {write_flow(flow)}" for name, flow in flows.items()))


def _chains(system: System, arrows: list[Arrow]) -> list[Chain]:
    """A tangle that nobody could follow is drawn one arrow at a time, with its states repeated."""
    ends = [list(dict.fromkeys(arrow.sources + arrow.targets)) for arrow in arrows]
    if sum(map(len, ends)) <= _MOST_SLOTS:
        chains = list(split_chains(list(system.states), arrows))
        if sum(len(chain.slots) for chain in chains) <= _MOST_SLOTS:
            return chains
    joined = set().union(*ends)
    alone = [Chain([state], []) for state in system.states if state not in joined]
    return [Chain(own, [arrow]) for own, arrow in zip(ends, arrows, strict=True)] + alone


def _shelve(pictures: list["_Picture"], room: int) -> tuple[str, float, float]:
    """Set the chains side by side while they fit. Return them, with their width and height."""
    shapes, x, y, width, height = [], 0.0, 0.0, 0.0, 0.0
    for each in pictures:
        if x and x + each.width > room:
            x, y = 0, height + 20
        moved = f"translate({x - each.corner[0]:.0f} {y - each.corner[1]:.0f})"
        shapes.append(f'<g transform="{moved}">{each.shapes}</g>')
        width, height = max(width, x + each.width), max(height, y + each.height)
        x += each.width + 40
    return "".join(shapes), width, height


class _Picture:
    """One chain, drawn. Points are (along, across) until they are written."""

    def __init__(
        self, system: System, labels: dict[Arrow, _Label], chain: Chain, down: bool
    ) -> None:
        self._system, self._labels, self._chain, self._down = system, labels, chain, down
        for slot in chain.slots:
            self._measure(slot)
        chain.place()
        self._heads: dict[str, None] = {}
        paths = [path for leg in chain.legs for path in self._leg(leg)]
        paths += [path for slot in chain.slots for path in self._own_paths(slot)]
        self.shapes = (
            f'<path d="{"".join(dict.fromkeys(paths))}" fill="none" stroke="{_GREY}" '
            f'stroke-width="1.5"/><path d="{"".join(self._heads)}" fill="{_GREY}"/>'
        ) + "".join(shape for slot in chain.slots for shape in self._contents(slot))
        low = min(s.along - s.length / 2 for s in chain.slots) - _MARGIN
        high = max(s.along + s.length / 2 for s in chain.slots) + _MARGIN
        first = min(s.across - s.before for s in chain.slots) - _MARGIN
        last = max(s.across + s.after for s in chain.slots) + _MARGIN
        self.corner = self._turn(low, first)
        self.width, self.height = self._turn(high - low, last - first)

    def _turn(self, one: float, other: float) -> _Point:
        """Go from (along, across) to (x, y), or back."""
        return (other, one) if self._down else (one, other)

    def _path(self, command: str, *points: _Point) -> str:
        return command + " ".join("{:.1f},{:.1f}".format(*self._turn(*each)) for each in points)

    def _name(self, state: str) -> _Label:
        stages = self._system.stages[state]
        return _Label([_Line(state, 17), *[_Line(f"{stages} stages", 11, _GREY)] * (stages > 1)])

    def _half(self, slot: Slot) -> _Point:
        """Return half the size of a state's box."""
        return self._turn(max(self._name(str(slot.holds)).size[0] / 2 + 8, 24), 21)

    def _own(self, slot: Slot) -> dict[int, _Label]:
        """Return the labels of a state's loop, on side -1, and of its way out, on side 1."""
        state = (str(slot.holds),)
        arrows = {-1: Arrow(state, state), 1: Arrow(state, ())}
        return {side: self._labels[each] for side, each in arrows.items() if each in self._labels}

    def _measure(self, slot: Slot) -> None:
        slot.length, slot.before, slot.after = 0, 10 * slot.back, 10 * slot.back
        if isinstance(slot.holds, Arrow):
            length, breadth = self._turn(*self._labels[slot.holds].size)
            slot.length = length + 12
            if self._down:
                slot.after += breadth + 8
            else:
                slot.before += breadth + 4
        elif slot.holds:
            length, breadth = self._half(slot)
            sizes = {side: self._turn(*label.size) for side, label in self._own(slot).items()}
            slot.length = max([2 * length + _HEAD, *(size[0] for size in sizes.values())])
            slot.before, slot.after = (
                breadth + (_STUB + 4 + sizes[side][1] if side in sizes else 0) for side in (-1, 1)
            )

    def _leg(self, leg: list[Slot]) -> Iterator[str]:
        """Lines run straight through a rank, and bend between two."""
        for one, other in pairwise(leg):
            (start, out, lead), (end, into, tail) = self._port(one, other), self._port(other, one)
            if isinstance(other.holds, str):
                end = self._head(end, into)
            middle = (lead[0] + tail[0]) / 2
            if out[1] or into[1]:
                corner = (start[0], tail[1]) if out[1] else (end[0], lead[1])
                lead, tail = (start, tail) if out[1] else (lead, end)
                bend = self._path("Q", corner, tail)
            else:
                bend = self._path("C", (middle, lead[1]), (middle, tail[1]), tail)
            yield self._path("M", start) + self._path("L", lead) + bend + self._path("L", end)

    def _port(self, slot: Slot, other: Slot) -> tuple[_Point, _Point, _Point]:
        """Return where a line to `other` meets a slot, which way is out, and where it may bend."""
        way = 1 if other.rank > slot.rank else -1
        edge = slot.along + way * self._chain.lengths[slot.rank] / 2
        if not isinstance(slot.holds, str):
            return (slot.along, slot.across), (way, 0), (edge, slot.across)
        length, breadth = self._half(slot)
        side = 1 if other.across > slot.across else -1
        if other.back and self._is_open(slot, side, other.across):
            point = slot.along + way * 9, slot.across + side * breadth
            return point, (0, side), point
        across = slot.across + 12 * side * other.back
        edge = slot.along + way * max(abs(edge - slot.along), length + _HEAD)
        return (slot.along + way * length, across), (way, 0), (edge, across)

    def _is_open(self, slot: Slot, side: int, across: float) -> bool:
        """Tell whether a line can curve round from the side of a box, as far as `across`."""
        reach = abs(across - slot.across)
        return (reach > self._half(slot)[1] + 2 * _HEAD and side not in self._own(slot)) and all(
            side * (each.across - slot.across) - (each.before if side > 0 else each.after) > reach
            for each in self._chain.ranks[slot.rank]
            if side * (each.across - slot.across) > 0
        )

    def _head(self, tip: _Point, out: _Point) -> _Point:
        """Add an arrowhead whose base lies towards `out`, and return where its line must end."""
        along, across = tip[0] + _HEAD * out[0], tip[1] + _HEAD * out[1]
        wings = [(along + half * out[1], across + half * out[0]) for half in (-4.5, 4.5)]
        self._heads[self._path("M", tip, *wings) + "Z"] = None
        return along, across

    def _own_paths(self, slot: Slot) -> Iterator[str]:
        """Yield the lines from and to nowhere, and the loops."""
        along, across = slot.along, slot.across
        if isinstance(slot.holds, Arrow):
            if not slot.holds.sources:
                yield self._path("M", (along - slot.length / 2, across), (along, across))
            if not slot.holds.targets:
                end = self._head((along + slot.length / 2, across), (-1, 0))
                yield self._path("M", (along, across), end)
        for side in self._own(slot) if isinstance(slot.holds, str) else ():
            edge = across + side * self._half(slot)[1]
            if side > 0:
                yield self._path("M", (along, edge), self._head((along, edge + _STUB), (0, -1)))
            else:
                far, end = edge - _STUB - 4, self._head((along + 10, edge), (0, -1))
                loop = self._path("C", (along - 12, far), (along + 10, far), end)
                yield self._path("M", (along - 10, edge)) + loop

    def _contents(self, slot: Slot) -> Iterator[str]:
        x, y = self._turn(slot.along, slot.across)
        if isinstance(slot.holds, Arrow):
            if max(map(len, slot.holds)) > 1:
                yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5" fill="{_GREY}"/>'
            yield self._beside(self._labels[slot.holds], slot, 8 if self._down else -4)
        elif state := slot.holds:
            half, breadth = self._turn(*self._half(slot)), self._half(slot)[1]
            yield (
                f'<rect x="{x - half[0]:.1f}" y="{y - half[1]:.1f}" width="{2 * half[0]:.1f}" '
                f'height="{2 * half[1]:.1f}" rx="6" '
                f"{_INFECTED if state in self._system.infected else _PLAIN}/>"
            )
            yield _text(self._name(state), x, y + 1, "middle")
            for side, label in self._own(slot).items():
                yield self._beside(label, slot, side * (breadth + _STUB + 3))

    def _beside(self, label: _Label, slot: Slot, offset: float) -> str:
        if self._down:
            return _text(label, slot.across + offset, slot.along, "start" if offset > 0 else "end")
        half = label.size[1] / 2 * (1 if offset > 0 else -1)
        return _text(label, slot.along, slot.across + offset + half, "middle")


def _text(label: _Label, x: float, middle: float, anchor: str) -> str:
    first = middle - label.size[1] / 2 + _LINE - 3.5
    lines = "".join(
        f'<text x="{x:.1f}" y="{first + _LINE * at:.1f}" font-size="{size}" fill="{colour}">'
        f"{escape(text)}</text>"
        for at, (text, size, colour) in enumerate(label.lines)
    )
    tip = f"<title>{escape(label.tip)}</title>" if label.tip else ""
    return f'<g text-anchor="{anchor}">{tip}{lines}</g>'
