"""What the operators and functions do to values. native/runtime.ll must agree with this.

Values are Python's own. A list is never changed once two variables may share it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from ..protocol.errors import printable
from ..protocol.literals import MAX_DIGITS, write_literal
from .errors import Fault, Runaway
from .syntax import MAX_NESTING

Value: TypeAlias = Any

MAX_ELEMENTS = 1_000_000
TOLERANCE = 2.0**-46
"""Like Mathematica, comparisons take reals that differ only in their last 7 bits for equal."""

_NUMBERS = (int, float)
_MAX_BITS = math.ceil(MAX_DIGITS * math.log2(10))
_TOO_MANY_DIGITS = f"this integer has over {MAX_DIGITS:,} digits. Use reals, as in 2. for 2."
_TOO_LARGE = "this number is too large for a real. Scale the values down, below 1.*^308."
_BY_ZERO = "division by zero. Test the divisor with If first."


def describe(value: Value) -> str:
    """Show a value in a message."""
    if type(value) is list:
        return f"a list of {len(value)}"
    text = printable(write_literal(value))
    return text if len(text) <= 40 else f"{text[:37]}..."


def _arithmetic(symbol: str, operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(left: Value, right: Value) -> Value:
        if type(left) not in _NUMBERS or type(right) not in _NUMBERS:
            raise _not_a_number(symbol, right if type(left) in _NUMBERS else left)
        try:
            result = operation(left, right)
        except OverflowError:
            raise Fault(_TOO_LARGE) from None
        if type(result) is int and result.bit_length() > _MAX_BITS:
            raise Runaway(_TOO_MANY_DIGITS)
        return result

    return apply


def _not_a_number(operation: str, value: Value) -> Fault:
    remedy = "Take an element with [[ ]]." if type(value) is list else "Give it a number."
    return Fault(f"{operation} works on numbers, but got {describe(value)}. {remedy}")


def _divide(left: Value, right: Value) -> Value:
    if right == 0:
        raise Fault(_BY_ZERO)
    if type(left) is int and type(right) is int and left % right == 0:
        return left // right
    return left / right


def _power(base: Value, exponent: Value) -> Value:
    if base == 0 and exponent <= 0:
        raise Fault(_BY_ZERO if exponent else "0^0 has no value. Test for it with If first.")
    if type(base) is int and type(exponent) is int and exponent >= 0:
        if (abs(base).bit_length() - 1) * exponent > _MAX_BITS:
            raise Runaway(_TOO_MANY_DIGITS)
        return base**exponent
    if exponent == 2:
        return float(base) * base
    try:
        return math.pow(base, exponent)
    except ValueError:
        raise Fault(
            f"{describe(base)} to the power {describe(exponent)} is not a real number. "
            "Keep the base from going negative."
        ) from None


ARITHMETIC = {
    symbol: _arithmetic(symbol, operation)
    for symbol, operation in [
        ("+", operator.add),
        ("-", operator.sub),
        ("*", operator.mul),
        ("/", _divide),
        ("^", _power),
    ]
}


def _same_number(left: Value, right: Value) -> bool:
    if left == right or (type(left) is int and type(right) is int):
        return bool(left == right)
    try:
        return bool(abs(left - right) <= TOLERANCE * min(abs(left), abs(right)))
    except OverflowError:
        return False


def equal(left: Value, right: Value) -> bool:
    """Compare any two values."""
    if type(left) in _NUMBERS and type(right) in _NUMBERS:
        return _same_number(left, right)
    if type(left) is list and type(right) is list:
        return len(left) == len(right) and all(map(equal, left, right))
    return type(left) is type(right) and bool(left == right)


def _ordering(symbol: str, strictly: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    or_equal = symbol.endswith("=")

    def apply(left: Value, right: Value) -> bool:
        if type(left) is int and type(right) is int:
            return or_equal if left == right else strictly(left, right)
        if type(left) not in _NUMBERS or type(right) not in _NUMBERS:
            raise _not_a_number(symbol, right if type(left) in _NUMBERS else left)
        return or_equal if _same_number(left, right) else strictly(left, right)

    return apply


COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": equal,
    "!=": lambda left, right: not equal(left, right),
    **{symbol: _ordering(symbol, operator.lt) for symbol in ("<", "<=")},
    **{symbol: _ordering(symbol, operator.gt) for symbol in (">", ">=")},
}


def square_root(value: Value) -> Value:
    """Sqrt, which is exact for a perfect square."""
    if type(value) not in _NUMBERS:
        raise _not_a_number("Sqrt", value)
    if value < 0:
        raise Fault(f"Sqrt[{describe(value)}] is not a real number. Test the sign with If first.")
    if type(value) is float:
        return math.sqrt(value)
    root = math.isqrt(value)
    if root * root == value:
        return root
    try:
        return math.sqrt(value) if value.bit_length() < 1000 else float(root)
    except OverflowError:
        raise Fault(_TOO_LARGE) from None


def length(value: Value) -> int:
    """Length, which is 0 for anything but a list."""
    return len(value) if type(value) is list else 0


def position(whole: Value, index: Value) -> int:
    """Return the Python position of a script's index, which counts from 1, or back from -1."""
    if type(whole) is not list:
        raise Fault(f"{describe(whole)} is not a list, so it has no elements. Remove a [[ ]].")
    if type(index) is not int:
        # With no fractions, (7/2)*2 is a real here, though it is a sound index in Mathematica.
        if type(index) is not float or not index.is_integer():
            raise Fault(f"the index {describe(index)} is not a whole number. Make it one.")
        index = int(index)
    if not 0 < abs(index) <= len(whole):
        raise Fault(
            f"there is no element {describe(index)} in a list of {len(whole)}. "
            "Indices count from 1; test against Length first."
        )
    return int(index - 1 if index > 0 else index)


def bounded(items: list[Value]) -> list[Value]:
    """Return a new list, unless with the lists inside it it is too large or too deep."""
    level, total = [items], 0
    for _ in range(MAX_NESTING):
        total += sum(map(len, level))
        if total > MAX_ELEMENTS:
            raise Runaway(f"this list has grown past {MAX_ELEMENTS:,} elements. Stop it sooner.")
        level = [item for inner in level for item in inner if type(item) is list]
        if not level:
            return items
    raise Runaway(f"this list has come to be nested over {MAX_NESTING} deep. Stop it sooner.")


def from_python(value: object, depth: int = 0) -> Value:
    """Turn a caller's value, which may be a tuple or a numpy array, into a script's."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range) and depth < MAX_NESTING:
        return [from_python(item, depth + 1) for item in value]
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError(
        f"A script cannot take a {type(value).__name__} here. "
        f"Pass numbers, strings, or lists of them nested up to {MAX_NESTING} deep."
    )
