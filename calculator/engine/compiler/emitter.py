"""From a program to machine code, through LLVM IR. Only slots and numbers reach it, and no text.

The arithmetic is IEEE's, in the order written, so a run's result is the same in any SIMD width.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
from typing import Any

import llvmlite.binding as llvm

from ....protocol.machine_code import compile_module
from ...kit.jit import target_cpu
from ..language.system import NUMBER
from .layout import CALL_CACHE_ENTRIES, CompiledFunctions
from .lowering import C_FUNCTIONS, DEPENDS_ON_STATE, Code, Statement
from .piecewise import PIECEWISE_FUNCTION
from .program import SystemProgram

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
_SLOTS_PER_VECTOR = 8
"""When a block has one lane."""
_VECTORS_PER_PRODUCT_LOOP = 4

# Calls a scalar C function for each lane of a vector. A lane with the same arguments as the one
# before it reuses that result, as runs side by side often ask the same, such as the cosine of t.
# The lanes go through memory once each way: to index a vector in the loop would stall every turn.
_CALL_PER_LANE = """
define internal {V} @{name}({V} %a, {V} %b, ptr %function, ptr %cache) noinline nounwind {{
start:
  %firsts = alloca {V}, align 8
  %seconds = alloca {V}, align 8
  %answers = alloca {V}, align 8
  store {V} %a, ptr %firsts, align 8
  store {V} %b, ptr %seconds, align 8
  br label %lane
lane:
  %at = phi i32 [0, %start], [%next, %done]
  %last = phi double [0.0, %start], [%answer, %done]
  %a0 = phi i64 [0, %start], [%a1, %done]
  %b0 = phi i64 [0, %start], [%b1, %done]
  %x_at = getelementptr double, ptr %firsts, i32 %at
  %y_at = getelementptr double, ptr %seconds, i32 %at
  %x = load double, ptr %x_at
  %y = load double, ptr %y_at
  %a1 = bitcast double %x to i64
  %b1 = bitcast double %y to i64
  %same_a = icmp eq i64 %a0, %a1
  %same_b = icmp eq i64 %b0, %b1
  %later = icmp ne i32 %at, 0
  %both = and i1 %same_a, %same_b
  %known = and i1 %both, %later
  br i1 %known, label %done, label %ask
ask:{ask}
  br label %done
done:
  %answer = phi double [%last, %lane], {answers}
  %answer_at = getelementptr double, ptr %answers, i32 %at
  store double %answer, ptr %answer_at
  %next = add i32 %at, 1
  %end = icmp eq i32 %next, {width}
  br i1 %end, label %out, label %lane
out:
  %all = load {V}, ptr %answers, align 8
  ret {V} %all
}}"""
_DIRECT_CALL = {
    "ask": "\n  %fresh = call double %function(double %x, double %y)",
    "answers": "[%fresh, %ask]",
}
# Where people are whole, many runs ask for the same few values, such as those of I^0.97. So the
# results are kept in a direct-mapped cache, by multiplicative hashing (Knuth, The Art of Computer
# Programming 3, section 6.4). An entry of zeros names no function, and so is empty.
_CACHED_CALL = {
    "ask": f"""
  %callee = ptrtoint ptr %function to i64
  %twice_b = shl i64 %b1, 1
  %arguments = add i64 %a1, %twice_b
  %key = add i64 %arguments, %callee
  %hash = mul i64 %key, u0x9E3779B97F4A7C15
  %index = lshr i64 %hash, {64 - int(math.log2(CALL_CACHE_ENTRIES))}
  %a_at = getelementptr [4 x i64], ptr %cache, i64 %index
  %b_at = getelementptr i64, ptr %a_at, i64 1
  %callee_at = getelementptr i64, ptr %a_at, i64 2
  %result_at = getelementptr i64, ptr %a_at, i64 3
  %cached_a = load i64, ptr %a_at
  %cached_b = load i64, ptr %b_at
  %cached_callee = load i64, ptr %callee_at
  %cached = load double, ptr %result_at
  %has_a = icmp eq i64 %cached_a, %a1
  %has_b = icmp eq i64 %cached_b, %b1
  %has_callee = icmp eq i64 %cached_callee, %callee
  %has_arguments = and i1 %has_a, %has_b
  %hit = and i1 %has_arguments, %has_callee
  br i1 %hit, label %done, label %miss
miss:
  %fresh = call double %function(double %x, double %y)
  store i64 %a1, ptr %a_at
  store i64 %b1, ptr %b_at
  store i64 %callee, ptr %callee_at
  store double %fresh, ptr %result_at""",
    "answers": "[%cached, %ask], [%fresh, %miss]",
}


@lru_cache(maxsize=32)
def compile_program(program: SystemProgram, lanes: int) -> tuple[CompiledFunctions, Any]:
    """Compile a program for blocks of so many runs.

    Return its functions, and LLVM's execution engine, which must be kept while they are used.
    """
    # This also makes the C library's functions known to LLVM.
    cpu, features = target_cpu()
    declarations: dict[str, None] = {}
    cache_slot = program.size if program.caches_calls else None
    definitions = [
        _FunctionEmitter(name, statements, lanes, declarations, cache_slot).text
        for name, statements in program.functions.items()
    ]
    module = "\n".join([*declarations, *definitions])
    engine = compile_module(module, cpu, features, optimise=False)
    addresses = {name: engine.get_function_address(name) for name in CompiledFunctions._fields}
    return CompiledFunctions(**addresses), engine


class _FunctionEmitter:
    """Writes one function as LLVM IR. Values are passed about as their names in the IR.

    A vector holds one slot of every run in the block. If the block has one lane, it holds several
    consecutive slots instead. An `offset` counts slots from the first of a list or a matrix.
    """

    def __init__(
        self,
        name: str,
        statements: list[Statement],
        lanes: int,
        declarations: dict[str, None],
        cache_slot: int | None,
    ) -> None:
        """`declarations` is an ordered set, which gains what the module must also contain.

        With a `cache_slot`, the C functions of states keep their results from that slot on.
        """
        self._lanes = lanes
        self._cache_slot = cache_slot
        self._declarations = declarations
        self._max_span = _SLOTS_PER_VECTOR if lanes == 1 else 1
        self._span = 1
        """How many slots the vectors that are now being written hold."""
        self._serial = count()
        self._current_label = "entry"
        self._stored_numbers: dict[int, str] = {}
        """The values of the single slots written so far, which need not be loaded again."""
        self._lines = [f"define void @{name}(ptr %memory) nounwind {{", "entry:"]
        for statement in statements:
            self._statement(*statement)
        self.text = "\n".join([*self._lines, "ret void", "}"])

    @property
    def _width(self) -> int:
        return self._lanes * self._span

    @property
    def _vector_type(self) -> str:
        return f"<{self._width} x double>"

    def _statement(self, slot: int, size: int, code: Code) -> None:
        if code.op == "list":
            for index, entry in enumerate(code.args):
                self._store(self._expression(entry, "0"), slot + index)
        elif code.op == "@":
            self._matrix_product(slot, size, *code.args)
        elif code.op == "refresh":
            self._refresh(*code.args)
        elif size > 1:
            for offset in self._vector_offsets(size, self._max_span):
                self._store(self._expression(code, offset), slot, offset)
        else:
            value = self._single_number(code)
            self._stored_numbers[slot] = value
            self._store(value, slot)

    def _refresh(self, is_stale: Code) -> None:
        """Compute the piecewise constants anew, if a condition holds in any lane."""
        stale = self._binary("fcmp une", self._expression(is_stale, "0"), self._constant(0))
        bits = self._emit(f"bitcast <{self._lanes} x i1> {stale} to i{self._lanes}")
        any_stale = self._emit(f"icmp ne i{self._lanes} {bits}, 0")
        self._lines += [
            f"br i1 {any_stale}, label %stale, label %fresh",
            "stale:",
            f"call void @{PIECEWISE_FUNCTION}(ptr %memory)",
            "br label %fresh",
            "fresh:",
        ]
        self._current_label = "fresh"

    def _single_number(self, code: Code) -> str:
        if code.op == "sum":
            return self._sum(code)
        if code.op == "least":
            return self._least(code)
        return self._expression(code, "0")

    def _least(self, code: Code) -> str:
        with self._loop(code.value, accumulators=1, initial=math.inf) as (offset, least):
            least[0] = self._operator("min", least[0], self._expression(code.args[0], offset))
        return least[0]

    def _sum(self, code: Code) -> str:
        with self._loop(code.value, accumulators=1) as (offset, totals):
            totals[0] = self._binary("fadd", totals[0], self._expression(code.args[0], offset))
        return totals[0]

    def _matrix_product(self, slot: int, size: int, matrix: Code, vector: Code) -> None:
        # Each addition to a row's sum waits for the one before, so several rows are summed at once.
        for first_row in self._vector_offsets(size, _VECTORS_PER_PRODUCT_LOOP * self._max_span):
            with self._loop(size, accumulators=1) as (column, totals):
                column_start = self._emit(f"mul i64 {column}, {size}")
                offset = self._emit(f"add i64 {first_row}, {column_start}")
                entries = self._load(matrix.value, offset)
                product = self._binary("fmul", entries, self._broadcast(vector.value, column))
                totals[0] = self._binary("fadd", totals[0], product)
            self._store(totals[0], slot, first_row)

    def _vector_offsets(self, size: int, max_span: int) -> Iterator[str]:
        """Cover `size` slots with vectors. Yield the offset of each, with `_span` set to its size.

        The full vectors share one turn, as the body of a loop.
        """
        full_vectors, remainder = divmod(size, max_span)
        if full_vectors:
            self._span = max_span
            with self._loop(full_vectors) as (counter, _):
                yield self._emit(f"mul i64 {counter}, {max_span}")
        # Registers come in powers of two, so each takes the largest one that fits the remainder.
        while remainder:
            self._span = 1 << (remainder.bit_length() - 1)
            yield str(size - remainder)
            remainder -= self._span
        self._span = 1

    @contextmanager
    def _loop(
        self, iterations: int, accumulators: int = 0, initial: float = 0.0
    ) -> Iterator[tuple[str, list[str]]]:
        """Wrap the body of a `with` in a loop, of at least one iteration.

        Yield its counter, and a list of accumulators that start at `initial`. The body replaces
        each with its next value.
        """
        entered_from = self._current_label
        label = f"loop{next(self._serial)}"
        counter = f"%{label}.0"
        initial_totals = [f"%{label}.{index + 1}" for index in range(accumulators)]
        self._lines += [f"br label %{label}", f"{label}:"]
        self._current_label = label
        body_start = len(self._lines)
        totals = list(initial_totals)
        yield counter, totals

        # The phi nodes must open the loop, but name values that only its body has made.
        next_counter = self._emit(f"add i64 {counter}, 1")
        repeated_from = self._current_label
        phis = [f"{counter} = phi i64 [0, %{entered_from}], [{next_counter}, %{repeated_from}]"]
        for name, total in zip(initial_totals, totals, strict=True):
            phis.append(
                f"{name} = phi {self._vector_type} [{self._constant(initial)}, %{entered_from}], "
                f"[{total}, %{repeated_from}]"
            )
        self._lines[body_start:body_start] = phis
        again = self._emit(f"icmp ult i64 {next_counter}, {iterations}")
        exit_label = f"after{label}"
        self._lines += [f"br i1 {again}, label %{label}, label %{exit_label}", f"{exit_label}:"]
        self._current_label = exit_label

    def _expression(self, code: Code, offset: str) -> str:
        if code.op == "number":
            return self._constant(code.value)
        if code.op == "slot":
            if code.shape == NUMBER:
                return self._broadcast(code.value)
            return self._load(code.value, offset)
        args = [self._expression(arg, offset) for arg in code.args]
        if code.op == "^" and code.args[1] == Code.number(2):
            return self._binary("fmul", args[0], args[0])
        if code.op in C_FUNCTIONS:
            return self._call_c_function(code, args)
        return self._operator(code.op, *args)

    def _call_c_function(self, code: Code, args: list[str]) -> str:
        vector = self._vector_type
        if self._cache_slot is not None and code.dependencies & DEPENDS_ON_STATE:
            name, call = f"cached_call_per_lane{self._width}", _CACHED_CALL
            cache = self._address(self._cache_slot, "0")
        else:
            name, call = f"call_per_lane{self._width}", _DIRECT_CALL
            cache = "null"
        definition = _CALL_PER_LANE.format(V=vector, width=self._width, name=name, **call)
        self._declarations[definition] = None
        function = f"inttoptr (i64 {llvm.address_of_symbol(C_FUNCTIONS[code.op]):d} to ptr)"
        # A function of one argument is passed it twice, and ignores the second.
        arguments = f"{vector} {args[0]}, {vector} {args[-1]}, ptr {function}, ptr {cache}"
        return self._emit(f"call {vector} @{name}({arguments})")

    def _operator(self, op: str, a: str, b: str = "", c: str = "") -> str:
        vector = self._vector_type
        zero, one = self._constant(0), self._constant(1)
        if op in _ARITHMETIC:
            return self._binary(_ARITHMETIC[op], a, b)
        if op in _COMPARISONS:
            return self._select(_COMPARISONS[op], a, b, one, zero)
        if op in _INTRINSICS:
            name = f"@llvm.{_INTRINSICS[op]}.v{self._width}f64"
            self._declarations[f"declare {vector} {name}({vector})"] = None
            return self._emit(f"call {vector} {name}({vector} {a})")
        match op:
            case "min" | "max":
                # A NaN on either side must come through, so that the kernels can report it.
                picked = self._select("olt" if op == "min" else "ogt", a, b, a, b)
                return self._select("uno", a, a, a, picked)
            case "mod":
                quotient = self._operator("floor", self._binary("fdiv", a, b))
                return self._binary("fsub", a, self._binary("fmul", b, quotient))
            case "neg":
                return self._emit(f"fneg {vector} {a}")
            case "per":
                return self._if_nonzero(b, self._binary("fdiv", a, b), zero)
            case "not":
                return self._if_nonzero(a, zero, one)
            case "and":
                return self._if_nonzero(a, self._operator("!=", b, zero), zero)
            case "or":
                return self._if_nonzero(a, one, self._operator("!=", b, zero))
            case "if":
                return self._if_nonzero(a, b, c)
        raise KeyError(op)

    def _if_nonzero(self, condition: str, then: str, otherwise: str) -> str:
        return self._select("une", condition, self._constant(0), then, otherwise)

    def _select(self, predicate: str, a: str, b: str, then: str, otherwise: str) -> str:
        """Give `then` in the lanes where `a` and `b` meet a predicate of `fcmp`."""
        mask = self._binary(f"fcmp {predicate}", a, b)
        vector = self._vector_type
        return self._emit(
            f"select <{self._width} x i1> {mask}, {vector} {then}, {vector} {otherwise}"
        )

    def _constant(self, value: float) -> str:
        bits = struct.pack(">d", value).hex().upper()
        return f"<{', '.join([f'double 0x{bits}'] * self._width)}>"

    def _binary(self, instruction: str, a: str, b: str) -> str:
        return self._emit(f"{instruction} {self._vector_type} {a}, {b}")

    def _broadcast(self, slot: int, offset: str = "0") -> str:
        """Read one slot, and repeat it across the vector."""
        slot_type = f"<{self._lanes} x double>"
        if offset == "0" and slot in self._stored_numbers:
            value = self._stored_numbers[slot]
        else:
            value = self._emit(f"load {slot_type}, ptr {self._address(slot, offset)}, align 8")
        if self._span == 1:
            return value
        lanes = ", ".join([f"i32 {lane}" for lane in range(self._lanes)] * self._span)
        shuffle = f"<{self._width} x i32> <{lanes}>"
        return self._emit(f"shufflevector {slot_type} {value}, {slot_type} poison, {shuffle}")

    def _load(self, slot: int, offset: str) -> str:
        return self._emit(f"load {self._vector_type}, ptr {self._address(slot, offset)}, align 8")

    def _store(self, value: str, slot: int, offset: str = "0") -> None:
        address = self._address(slot, offset)
        self._lines.append(f"store {self._vector_type} {value}, ptr {address}, align 8")

    def _address(self, slot: int, offset: str) -> str:
        index_slots = f"getelementptr [{self._lanes} x double], ptr"
        first = self._emit(f"{index_slots} %memory, i64 {slot:d}")
        return first if offset == "0" else self._emit(f"{index_slots} {first}, i64 {offset}")

    def _emit(self, instruction: str) -> str:
        """Append an instruction, and return the name of its result."""
        name = f"%v{next(self._serial)}"
        self._lines.append(f"{name} = {instruction}")
        return name
