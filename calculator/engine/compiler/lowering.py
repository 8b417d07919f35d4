"""From expressions to statements over numbered slots, checking their shapes on the way."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ....protocol.errors import InputError, Place
from ..language.syntax import COMPARISONS, Node
from ..language.system import LIST, MATRIX, NUMBER, Formula, System

MAX_SLOTS = 500_000
MAX_STATEMENTS = 10_000

TIME, STATE, JUMPS = 1, 2, 4
"""What a value varies with, besides parameters; and whether it jumps as a state moves."""

_SHAPES = {NUMBER: "one number", LIST: "a list, with an entry for each group", MATRIX: "a matrix"}


class Code(NamedTuple):
    """A `Node` whose leaves are numbers and slots. "sum", "list" and "@" stand only at the top.

    "per" divides, and gives 0 if the divisor is 0.
    """

    op: str
    args: tuple["Code", ...] = ()
    value: Any = None
    shape: int = NUMBER
    varies: int = 0
    home: int = -1
    """The first slot of the value that a slot is a part of."""

    @classmethod
    def at(cls, slot: int, shape: int = NUMBER, varies: int = 0) -> "Code":
        """Stand for the slots from `slot` on."""
        return cls("slot", (), slot, shape, varies, slot)

    @classmethod
    def number(cls, value: float) -> "Code":
        """Stand for a number."""
        return cls("number", value=float(value))

    def leaves(self) -> Iterator["Code"]:
        """Yield the slots that it reads."""
        if self.op == "slot":
            yield self
        for arg in self.args:
            yield from arg.leaves()


class Statement(NamedTuple):
    """Fills `size` slots from `slot` on."""

    slot: int
    size: int
    code: Code


class Slots:
    """Hands out slots. No other code makes up an address, so none can be out of bounds."""

    def __init__(self, system: System, taken: int) -> None:
        self._system, self.taken = system, taken

    def take(self, count: int) -> int:
        """Return the first of so many new slots."""
        self.taken += count
        if self.taken > MAX_SLOTS:
            raise _too_large(self._system, f"{MAX_SLOTS:,} numbers for one run")
        return self.taken - count


def _too_large(system: System, limit: str) -> InputError:
    """Make the error for a system that is past a limit."""
    return InputError(
        f"the model needs over {limit}. Use fewer groups, stages or matrices.", Place(system.file)
    )


class Lowering:
    """Gathers the statements that expressions need, each after those that it reads."""

    def __init__(self, system: System, slots: Slots, known: Mapping[str, Code]) -> None:
        self._system, self._slots = system, slots
        self.known = {**known, "pi": Code.number(math.pi)}
        self.statements: list[Statement] = []
        self.switches: list[Code] = []
        """Whole numbers that change when something jumps with time alone."""

    def size(self, shape: int) -> int:
        """Return the slots that a shape takes."""
        return int(self._system.width**shape)

    def lower(
        self, formula: Formula, most: int = MATRIX, remedy: str = "", rate: bool = False
    ) -> Code:
        """Translate a formula whose shape may be up to `most`. Raises `InputError`.

        The last digit of a `rate` is given up for speed, where nothing jumps on it.
        """
        try:
            code = self._lower(formula.tree, rate)
        except InputError:
            raise
        except ValueError as error:
            raise formula.fault(str(error)) from None
        if code.shape > most:
            usual = "Use sum(x) or x[group]." if code.shape == LIST else "Apply it: matrix @ list."
            raise formula.fault(
                f"this is {_SHAPES[code.shape]}, where {_SHAPES[most].partition(',')[0]} must go. "
                f"{remedy or usual}"
            )
        return code

    def apply(self, op: str, *args: Code) -> Code:
        """Work entry by entry. What would be worked out again and again is kept in slots."""
        shape, varies = max(arg.shape for arg in args), union(args)
        if shape == MATRIX and any(arg.shape == LIST for arg in args):
            raise ValueError(
                f"a matrix and a list meet at {op}. Apply the matrix first, in brackets: "
                "beta * (contacts @ I)."
            )
        jumps = op in (*COMPARISONS, "floor", "mod")
        switch = jumps and varies == TIME
        args = tuple(
            self.keep(arg) if switch or arg.shape < shape or (varies and not arg.varies) else arg
            for arg in args
        )
        code = Code(op, args, None, shape, varies | (JUMPS if jumps and varies & STATE else 0))
        if switch and op == "mod":
            self.switches.append(code._replace(op="floor", args=(code._replace(op="/"),)))
        elif switch:
            self.switches += (
                code._replace(op=test) for test in (("<", ">") if op in ("==", "!=") else (op,))
            )
        return code

    def add(self, terms: Sequence[Code]) -> Code:
        """Sum in pairs, which keeps the tree shallow."""
        if len(terms) < 2:
            return terms[0] if terms else Code.number(0)
        half = (len(terms) + 1) // 2
        return self.apply("+", self.add(terms[:half]), self.add(terms[half:]))

    def total(self, code: Code) -> Code:
        """Sum a list."""
        listed = self.keep(code)
        added = Code("sum", (listed,), self.size(LIST), NUMBER, code.varies)
        return self.keep(added) if code.shape else listed

    def entry(self, code: Code, place: int) -> Code:
        """Pick one entry of a list. A number stands for all."""
        kept = self.keep(code)
        return kept._replace(value=kept.value + place, shape=NUMBER) if code.shape else kept

    def keep(self, code: Code) -> Code:
        """Return a leaf with this value."""
        return self.store(code) if code.args else code

    def store(self, code: Code, shape: int | None = None) -> Code:
        """Put a value in slots of its own, spreading a number over them."""
        shape = code.shape if shape is None else shape
        slot = self._slots.take(self.size(shape))
        self._note(Statement(slot, self.size(shape), code))
        return Code.at(slot, shape, code.varies)

    def needed_by(self, roots: Iterable[Code]) -> list[Statement]:
        """Return the statements that some values need, but for those of `constants`."""
        wanted = {leaf.home for root in roots for leaf in root.leaves()}
        needed = []
        for statement in reversed(self.statements):
            if statement.slot in wanted and statement.code.varies:
                needed.append(statement)
                wanted.update(leaf.home for leaf in statement.code.leaves())
        return needed[::-1]

    def constants(self) -> list[Statement]:
        """Return the statements that read parameters alone."""
        return [each for each in self.statements if not each.code.varies]

    def _note(self, statement: Statement) -> None:
        self.statements.append(statement)
        if len(self.statements) > MAX_STATEMENTS:
            raise _too_large(self._system, f"{MAX_STATEMENTS:,} steps of arithmetic")

    def _lower(self, node: Node, loose: bool) -> Code:
        if node.op == "number":
            return Code.number(node.value)
        if node.op == "name":
            return self.known[node.value]
        args = [self._lower(arg, loose and node.op in ("*", "/", "@")) for arg in node.args]
        if loose and node.op == "/" and args[0].varies and not args[1].varies:
            return self.apply("*", args[0], self.apply("/", Code.number(1), args[1]))
        if node.op == "list":
            return self.gather(args)
        if node.op not in ("sum", "index", "@"):
            return self.apply(node.op, *args)
        if args[-1].shape == MATRIX:
            raise ValueError("sum(x), x[group] and matrix @ x take a list, and this is a matrix.")
        if node.op == "index":
            return self.entry(args[0], self._system.groups.index(node.value))
        listed = (
            args[-1] if args[-1].shape or not self._system.groups else self.store(args[-1], LIST)
        )
        return self.total(listed) if node.op == "sum" else self._multiply(node, args[0], listed)

    def gather(self, entries: list[Code]) -> Code:
        """Make a list of numbers."""
        if any(each.shape for each in entries):
            raise ValueError("each entry of a list is one number. Use sum(x) or x[group] in it.")
        kept = [self.keep(each) for each in entries]
        return self.store(Code("list", tuple(kept), None, LIST, union(kept)))

    def _multiply(self, node: Node, matrix: Code, listed: Code) -> Code:
        if not self._system.groups:
            return self.apply("*", matrix, listed)
        if matrix.shape != MATRIX:
            name = node.args[0].value if node.args[0].op == "name" else "what stands before @"
            raise ValueError(
                f"{name} is {_SHAPES[matrix.shape]}, but @ needs a matrix on its left. "
                f"Give it {self._system.width} rows of {self._system.width}, or use *."
            )
        args = self.keep(matrix), self.keep(listed)
        return self.store(Code("@", args, None, LIST, union(args)))


def union(codes: Iterable[Code]) -> int:
    """Return all that any of them varies with."""
    varies = 0
    for code in codes:
        varies |= code.varies
    return varies
