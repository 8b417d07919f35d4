"""From a program to machine code. No text of the user's reaches it: only slots and numbers.

The arithmetic is IEEE's, in the order written, so a run's result is the same in any width.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from typing import Any

import llvmlite.binding as llvm

from ....protocol.machine_code import compile_module
from ...kit.jit import processor
from .layout import Calls
from .lowering import Code, Statement
from .program import Program

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_TESTS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
_LIBRARY = {"^": "pow", **{name: name for name in ("exp", "log", "sin", "cos", "tanh")}}
_SLOTS_AT_ONCE, _ROWS_AT_ONCE = 8, 4

# Runs that are side by side often ask the same, as of the time of year, and then share an answer.
_EACH_LANE = """
define internal {V} @each{width}({V} %a, {V} %b, ptr %function) noinline nounwind {{
start:
  br label %lane
lane:
  %at = phi i32 [0, %start], [%next, %done]
  %all = phi {V} [zeroinitializer, %start], [%more, %done]
  %last = phi double [0.0, %start], [%answer, %done]
  %a0 = phi i64 [0, %start], [%a1, %done]
  %b0 = phi i64 [0, %start], [%b1, %done]
  %x = extractelement {V} %a, i32 %at
  %y = extractelement {V} %b, i32 %at
  %a1 = bitcast double %x to i64
  %b1 = bitcast double %y to i64
  %same_a = icmp eq i64 %a0, %a1
  %same_b = icmp eq i64 %b0, %b1
  %later = icmp ne i32 %at, 0
  %both = and i1 %same_a, %same_b
  %known = and i1 %both, %later
  br i1 %known, label %done, label %ask
ask:
  %fresh = call double %function(double %x, double %y)
  br label %done
done:
  %answer = phi double [%last, %lane], [%fresh, %ask]
  %more = insertelement {V} %all, double %answer, i32 %at
  %next = add i32 %at, 1
  %end = icmp eq i32 %next, {width}
  br i1 %end, label %out, label %lane
out:
  ret {V} %more
}}"""


@lru_cache(maxsize=32)
def compile_program(program: Program, lanes: int) -> tuple[Calls, Any]:
    """Return the functions for blocks of so many runs, and what to keep while they are used."""
    # This also makes the C library's functions known to LLVM.
    cpu, features = processor()
    helpers: dict[str, None] = {}
    functions = [_Function(*each, lanes, helpers).text for each in program.functions.items()]
    engine = compile_module("\n".join([*helpers, *functions]), cpu, features, optimise=False)
    return Calls(**{name: engine.get_function_address(name) for name in program.functions}), engine


class _Function:
    """A vector holds one slot of many runs. For a run that is alone, it holds several slots."""

    def __init__(
        self, name: str, statements: list[Statement], lanes: int, helpers: dict[str, None]
    ) -> None:
        self._lanes, self._span, self._helpers = lanes, 1, helpers
        self._most = _SLOTS_AT_ONCE if lanes == 1 else 1
        self._lines = [f"define void @{name}(ptr %memory) nounwind {{", "entry:"]
        self._serial, self._label = count(), "entry"
        self._numbers: dict[int, str] = {}
        """The single slots that have been written, whose values need not be read again."""
        for statement in statements:
            self._statement(*statement)
        self.text = "\n".join([*self._lines, "ret void", "}"])

    @property
    def _width(self) -> int:
        return self._lanes * self._span

    @property
    def _vector(self) -> str:
        return f"<{self._width} x double>"

    def _statement(self, slot: int, size: int, code: Code) -> None:
        if code.op == "list":
            for place, entry in enumerate(code.args):
                self._store(self._value(entry, "0"), slot + place)
        elif code.op == "@":
            self._multiply(slot, size, *code.args)
        elif size > 1:
            for at in self._stretches(size, self._most):
                self._store(self._value(code, at), slot, at)
        else:
            self._numbers[slot] = self._sum(code) if code.op == "sum" else self._value(code, "0")
            self._store(self._numbers[slot], slot)

    def _sum(self, code: Code) -> str:
        with self._loop(code.value, sums=1) as (at, totals):
            totals[0] = self._do("fadd", totals[0], self._value(code.args[0], at))
        return totals[0]

    def _multiply(self, slot: int, size: int, matrix: Code, listed: Code) -> None:
        """Several rows go at once, as each one's sum must wait for its last addition."""
        for top in self._stretches(size, _ROWS_AT_ONCE * self._most):
            with self._loop(size, sums=1) as (column, totals):
                at = self._new(f"add i64 {top}, {self._new(f'mul i64 {column}, {size}')}")
                product = self._do(
                    "fmul", self._load(matrix.value, at), self._one(listed.value, column)
                )
                totals[0] = self._do("fadd", totals[0], product)
            self._store(totals[0], slot, top)

    def _stretches(self, size: int, most: int) -> Iterator[str]:
        """Yield the first of each `most` slots, inside a loop, and then that of the rest."""
        turns, rest = divmod(size, most)
        if turns:
            self._span = most
            with self._loop(turns) as (turn, _):
                yield self._new(f"mul i64 {turn}, {most}")
        # Registers come in powers of two.
        for span in (1 << bit for bit in reversed(range(rest.bit_length())) if rest >> bit & 1):
            self._span = span
            yield str(size - rest)
            rest -= span
        self._span = 1

    def _one(self, slot: int, at: str = "0") -> str:
        """Read one slot, and repeat it across the vector."""
        own, known = f"<{self._lanes} x double>", at == "0" and self._numbers.get(slot)
        value = known or self._new(f"load {own}, ptr {self._address(slot, at)}, align 8")
        if self._span == 1:
            return value
        picks = ", ".join([f"i32 {lane}" for lane in range(self._lanes)] * self._span)
        return self._new(
            f"shufflevector {own} {value}, {own} poison, <{self._width} x i32> <{picks}>"
        )

    @contextmanager
    def _loop(self, turns: int, sums: int = 0) -> Iterator[tuple[str, list[str]]]:
        """Yield the counter, and sums that start at 0. The body puts their next values in place."""
        before, label = self._label, f"loop{next(self._serial)}"
        at, *starts = (f"%{label}.{index}" for index in range(sums + 1))
        self._lines += [f"br label %{label}", f"{label}:"]
        self._label, head, totals = label, len(self._lines), list(starts)
        yield at, totals
        after = self._new(f"add i64 {at}, 1")
        self._lines[head:head] = [f"{at} = phi i64 [0, %{before}], [{after}, %{self._label}]"] + [
            f"{start} = phi {self._vector} [zeroinitializer, %{before}], [{end}, %{self._label}]"
            for start, end in zip(starts, totals, strict=True)
        ]
        more, self._label = self._new(f"icmp ult i64 {after}, {turns}"), f"after{label}"
        self._lines += [f"br i1 {more}, label %{label}, label %{self._label}", f"{self._label}:"]

    def _value(self, code: Code, at: str) -> str:
        if code.op == "number":
            return self._number(code.value)
        if code.op == "slot":
            return self._load(code.value, at) if code.shape else self._one(code.value)
        args = [self._value(arg, at) for arg in code.args]
        if code.op == "^" and code.args[1] == Code.number(2):
            return self._do("fmul", args[0], args[0])
        return self._apply(code.op, *args)

    def _apply(self, op: str, a: str, b: str = "", c: str = "") -> str:
        vector, zero, one = self._vector, self._number(0), self._number(1)
        if op in _ARITHMETIC:
            return self._do(_ARITHMETIC[op], a, b)
        if op in _TESTS:
            return self._choose(_TESTS[op], a, b, one, zero)
        if op in _INTRINSICS:
            name = f"@llvm.{_INTRINSICS[op]}.v{self._width}f64"
            self._helpers[f"declare {vector} {name}({vector})"] = None
            return self._new(f"call {vector} {name}({vector} {a})")
        if op in _LIBRARY:
            self._helpers[_EACH_LANE.format(V=vector, width=self._width)] = None
            function = f"ptr inttoptr (i64 {llvm.address_of_symbol(_LIBRARY[op]):d} to ptr)"
            arguments = f"{vector} {a}, {vector} {b or a}, {function}"
            return self._new(f"call {vector} @each{self._width}({arguments})")
        if op in ("min", "max"):
            # What is not a number must stay so, to be found out.
            picked = self._choose("olt" if op == "min" else "ogt", a, b, a, b)
            return self._choose("uno", a, a, a, picked)
        if op == "mod":
            return self._do(
                "fsub", a, self._do("fmul", b, self._apply("floor", self._do("fdiv", a, b)))
            )
        if op == "neg":
            return self._new(f"fneg {vector} {a}")
        if op == "per":
            a, b, c = b, self._do("fdiv", a, b), zero
        elif op == "not":
            b, c = zero, one
        elif op != "if":
            truth = self._apply("!=", b, zero)
            b, c = {"and": (truth, zero), "or": (one, truth)}[op]
        return self._choose("une", a, zero, b, c)

    def _choose(self, test: str, a: str, b: str, then: str, otherwise: str) -> str:
        holds, vector = self._do(f"fcmp {test}", a, b), self._vector
        return self._new(
            f"select <{self._width} x i1> {holds}, {vector} {then}, {vector} {otherwise}"
        )

    def _number(self, value: float) -> str:
        bits = struct.pack(">d", value).hex().upper()
        return f"<{', '.join([f'double 0x{bits}'] * self._width)}>"

    def _do(self, instruction: str, a: str, b: str) -> str:
        return self._new(f"{instruction} {self._vector} {a}, {b}")

    def _load(self, slot: int, at: str) -> str:
        return self._new(f"load {self._vector}, ptr {self._address(slot, at)}, align 8")

    def _store(self, value: str, slot: int, at: str = "0") -> None:
        self._lines.append(f"store {self._vector} {value}, ptr {self._address(slot, at)}, align 8")

    def _address(self, slot: int, at: str) -> str:
        step = f"getelementptr [{self._lanes} x double], ptr"
        first = self._new(f"{step} %memory, i64 {slot:d}")
        return first if at == "0" else self._new(f"{step} {first}, i64 {at}")

    def _new(self, instruction: str) -> str:
        name = f"%v{next(self._serial)}"
        self._lines.append(f"{name} = {instruction}")
        return name
