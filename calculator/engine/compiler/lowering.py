"""Lowering: from expressions to statements over numbered slots, checking shapes on the way."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ....protocol.errors import InputError, Place
from ..language.syntax import COMPARISONS, SyntaxNode
from ..language.system import LIST, MATRIX, NUMBER, Formula, System
from .layout import NOW

MAX_SLOTS = 500_000
MAX_STATEMENTS = 10_000

# The flags of `Code.dependencies`. A value with none is a constant: it reads parameters alone.
DEPENDS_ON_TIME = 1
DEPENDS_ON_STATE = 2
JUMPS_WITH_STATE = 4
"""The value is discontinuous in a state, as `if(S > 0, a, b)` is."""
VARIES_BETWEEN_THRESHOLDS = 8
"""The value reads the time otherwise than by comparing it with a constant, as `t >= 30` does."""
TIME_ITSELF = DEPENDS_ON_TIME | VARIES_BETWEEN_THRESHOLDS
PIECEWISE_CONSTANT = DEPENDS_ON_TIME
"""All the flags of a value that changes only when the time passes a threshold."""

C_FUNCTIONS = {"^": "pow", **{name: name for name in ("exp", "log", "sin", "cos", "tanh")}}
"""The operators that the C library computes, with its names for them."""

_DISCONTINUOUS_OPS = (*COMPARISONS, "floor", "mod")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SHAPE_NAMES = {NUMBER: "one number", LIST: "a list", MATRIX: "a matrix"}
_SHAPE_DESCRIPTIONS = _SHAPE_NAMES | {LIST: "a list, with an entry for each group"}


class Code(NamedTuple):
    """An expression tree like `SyntaxNode`, but whose leaves are numbers and slots.

    "sum", "list" and "@" stand only at the top of a statement, as do "least", which gives a list's
    smallest entry, and "refresh", which is described in `piecewise.py`. There is one more operator:
    "per" divides, and gives 0 if the divisor is 0.
    """

    op: str
    args: tuple["Code", ...] = ()
    value: Any = None
    """A number's value, a leaf's first slot, or how many entries a "sum" or "least" has."""
    shape: int = NUMBER
    dependencies: int = 0
    base_slot: int = -1
    """For a leaf, the first slot of the whole value that it is, or is an entry of."""

    @classmethod
    def slot(cls, first: int, shape: int = NUMBER, dependencies: int = 0) -> "Code":
        """Make the leaf that reads the slots from `first` on."""
        return cls("slot", (), first, shape, dependencies, first)

    @classmethod
    def number(cls, value: float) -> "Code":
        """Make the leaf for a number."""
        return cls("number", value=float(value))

    def slot_leaves(self) -> Iterator["Code"]:
        """Yield the leaves that read slots."""
        if self.op == "slot":
            yield self
        for arg in self.args:
            yield from arg.slot_leaves()


class Statement(NamedTuple):
    """Fills `size` slots from `slot` on. A single number is repeated over them."""

    slot: int
    size: int
    code: Code


class Threshold(NamedTuple):
    """A constant that the time is compared with."""

    time: Code
    is_inclusive: bool
    """Whether the comparison changes at that very time, as in `t >= 30`, or just after it."""


class SlotAllocator:
    """Hands out slots. No other code makes up an address, so none can be out of bounds."""

    def __init__(self, system: System, reserved: int) -> None:
        self._system = system
        self.allocated = reserved

    def allocate(self, count: int) -> int:
        """Return the first of so many new slots. Raises `InputError` past the limit."""
        first = self.allocated
        self.allocated += count
        if self.allocated > MAX_SLOTS:
            raise _too_large(self._system, f"{MAX_SLOTS:,} numbers for one run")
        return first


class Lowering:
    """Gathers the statements that expressions need, each after those whose slots it reads."""

    def __init__(self, system: System, slots: SlotAllocator, symbols: Mapping[str, Code]) -> None:
        self._system = system
        self._slots = slots
        self.symbols = {**symbols, "pi": Code.number(math.pi)}
        """What each name of the model stands for."""
        self.statements: list[Statement] = []
        self.switches: list[Code] = []
        """Whole numbers that change exactly when some expression jumps with time alone."""
        self.thresholds: list[Threshold] = []
        self.calls_c_on_states = False
        """Whether some expression applies one of the `C_FUNCTIONS` to what depends on a state."""

    def size(self, shape: int) -> int:
        """Return how many slots a shape takes."""
        return int(self._system.width**shape)

    def lower(
        self, formula: Formula, max_shape: int = MATRIX, remedy: str = "", is_rate: bool = False
    ) -> Code:
        """Translate a formula. Raises `InputError`, with `remedy` if its shape is too large.

        In a rate's outermost product, a division by a constant becomes a multiplication by the
        reciprocal. That is faster, and may change the last digit, on which nothing jumps there.
        """
        try:
            code = self._lower(formula.tree, use_reciprocals=is_rate)
        except InputError:
            raise
        except ValueError as error:
            raise formula.input_error(str(error)) from None
        if code.shape > max_shape:
            usual = "Use sum(x) or x[group]." if code.shape == LIST else "Apply it: matrix @ list."
            raise formula.input_error(
                f"this is {_SHAPE_DESCRIPTIONS[code.shape]}, where {_SHAPE_NAMES[max_shape]} "
                f"must go. {remedy or usual}"
            )
        return code

    def apply(self, op: str, *args: Code) -> Code:
        """Apply an operator entry by entry, and note any switch that it makes."""
        shape = max(arg.shape for arg in args)
        dependencies = dependencies_of(args)
        if shape == MATRIX and any(arg.shape == LIST for arg in args):
            raise ValueError(
                f"a matrix and a list meet at {op}. Apply the matrix first, in brackets: "
                "beta * (contacts @ I)."
            )
        discontinuous = op in _DISCONTINUOUS_OPS
        is_switch = discontinuous and dependencies in (TIME_ITSELF, PIECEWISE_CONSTANT)

        # An operand is hoisted into slots if it would otherwise be computed many times over: for
        # each entry, at each step though it is constant or piecewise so, or both here and in the
        # switch.
        operands = []
        for arg in args:
            constant_among_variables = dependencies and not arg.dependencies
            changes_less_often = arg.dependencies == PIECEWISE_CONSTANT != dependencies
            # A lone comparison costs no more than reading its result would.
            worth_keeping = changes_less_often and arg.op not in COMPARISONS
            hoisted = is_switch or arg.shape < shape or constant_among_variables or worth_keeping
            operands.append(self.as_leaf(arg) if hoisted else arg)

        if is_switch and (threshold := _threshold_of(op, operands)):
            self.thresholds.append(threshold)
            dependencies = PIECEWISE_CONSTANT
        if discontinuous and dependencies & DEPENDS_ON_STATE:
            dependencies |= JUMPS_WITH_STATE
        if op in C_FUNCTIONS and dependencies & DEPENDS_ON_STATE:
            self.calls_c_on_states = True
        code = Code(op, tuple(operands), None, shape, dependencies)
        if is_switch:
            self.switches += _switches_of(code)
        return code

    def add(self, terms: Sequence[Code]) -> Code:
        """Add some terms in pairs, which keeps the tree shallow."""
        if not terms:
            return Code.number(0)
        if len(terms) == 1:
            return terms[0]
        half = (len(terms) + 1) // 2
        return self.apply("+", self.add(terms[:half]), self.add(terms[half:]))

    def sum_over_groups(self, code: Code) -> Code:
        """Return a leaf with the sum of a list. A single number stays as it is."""
        leaf = self.as_leaf(code)
        if code.shape == NUMBER:
            return leaf
        return self.store(Code("sum", (leaf,), self.size(LIST), NUMBER, code.dependencies))

    def entry(self, code: Code, index: int) -> Code:
        """Pick one entry of a list. A single number stands for all the entries."""
        leaf = self.as_leaf(code)
        if code.shape == NUMBER:
            return leaf
        return leaf._replace(value=leaf.value + index, shape=NUMBER)

    def make_list(self, entries: list[Code]) -> Code:
        """Make a list out of single numbers."""
        if any(entry.shape != NUMBER for entry in entries):
            raise ValueError("each entry of a list is one number. Use sum(x) or x[group] in it.")
        leaves = tuple(self.as_leaf(entry) for entry in entries)
        return self.store(Code("list", leaves, None, LIST, dependencies_of(leaves)))

    def as_leaf(self, code: Code) -> Code:
        """Return a leaf with this value, storing it first if it is not one."""
        return self.store(code) if code.args else code

    def store(self, code: Code, shape: int | None = None) -> Code:
        """Put a value in slots of its own, perhaps of a larger shape, and return their leaf."""
        if shape is None:
            shape = code.shape
        slot = self._slots.allocate(self.size(shape))
        self.statements.append(Statement(slot, self.size(shape), code))
        if len(self.statements) > MAX_STATEMENTS:
            raise _too_large(self._system, f"{MAX_STATEMENTS:,} steps of arithmetic")
        return Code.slot(slot, shape, code.dependencies)

    def statements_for(self, roots: Iterable[Code]) -> list[Statement]:
        """Return the statements that some values need, in order, but for the constant ones."""
        needed_slots = {leaf.base_slot for root in roots for leaf in root.slot_leaves()}
        needed = []
        for statement in reversed(self.statements):
            if statement.slot in needed_slots and statement.code.dependencies:
                needed.append(statement)
                needed_slots.update(leaf.base_slot for leaf in statement.code.slot_leaves())
        return needed[::-1]

    def constant_statements(self) -> list[Statement]:
        """Return the statements that read parameters alone."""
        return [statement for statement in self.statements if not statement.code.dependencies]

    def _lower(self, node: SyntaxNode, use_reciprocals: bool) -> Code:
        if node.op == "number":
            return Code.number(node.value)
        if node.op == "name":
            return self.symbols[node.value]
        use_reciprocals = use_reciprocals and node.op in ("*", "/", "@")
        args = [self._lower(arg, use_reciprocals) for arg in node.args]
        if use_reciprocals and node.op == "/":
            dividend, divisor = args
            if dividend.dependencies and not divisor.dependencies:
                return self.apply("*", dividend, self.apply("/", Code.number(1), divisor))
        if node.op == "list":
            return self.make_list(args)
        if node.op not in ("sum", "index", "@"):
            return self.apply(node.op, *args)

        vector = args[-1]
        if vector.shape == MATRIX:
            raise ValueError("sum(x), x[group] and matrix @ x take a list, and this is a matrix.")
        if node.op == "index":
            return self.entry(vector, self._system.groups.index(node.value))
        if vector.shape == NUMBER and self._system.groups:
            vector = self.store(vector, LIST)
        if node.op == "sum":
            return self.sum_over_groups(vector)
        return self._matrix_product(node, args[0], vector)

    def _matrix_product(self, node: SyntaxNode, matrix: Code, vector: Code) -> Code:
        if not self._system.groups:
            return self.apply("*", matrix, vector)
        if matrix.shape != MATRIX:
            name = node.args[0].value if node.args[0].op == "name" else "what stands before @"
            raise ValueError(
                f"{name} is {_SHAPE_DESCRIPTIONS[matrix.shape]}, but @ needs a matrix on its left. "
                f"Give it {self._system.width} rows of {self._system.width}, or use *."
            )
        args = self.as_leaf(matrix), self.as_leaf(vector)
        return self.store(Code("@", args, None, LIST, dependencies_of(args)))


def dependencies_of(codes: Iterable[Code]) -> int:
    """Return the flags that any of them has."""
    dependencies = 0
    for code in codes:
        dependencies |= code.dependencies
    return dependencies


def _threshold_of(op: str, operands: Sequence[Code]) -> Threshold | None:
    """Return the threshold, if this orders `t` and a constant number or list."""
    if op not in _MIRRORED:
        return None
    left, right = operands
    for relation, time, other in ((op, left, right), (_MIRRORED[op], right, left)):
        if time.base_slot == NOW and not other.dependencies and other.shape <= LIST:
            return Threshold(other, is_inclusive=relation in ("<", ">="))
    return None


def _switches_of(code: Code) -> list[Code]:
    """Return whole numbers that change when a discontinuous function of time jumps."""
    if code.op == "mod":
        quotient = code._replace(op="/")
        return [code._replace(op="floor", args=(quotient,))]
    if code.op in ("==", "!="):
        # An equality holds for an instant, which a step would miss. These two stay changed.
        return [code._replace(op="<"), code._replace(op=">")]
    return [code]


def _too_large(system: System, limit: str) -> InputError:
    return InputError(
        f"the model needs over {limit}. Use fewer groups, stages or matrices.", Place(system.file)
    )
