"""The general path: a tree becomes nested Python closures, once, and those run any script."""

from collections.abc import Callable
from functools import singledispatch
from itertools import combinations
from typing import NamedTuple, TypeAlias

from ..protocol.errors import Place, suggest
from . import syntax, values
from .errors import Fault, Runaway, RunawayError, ScriptError
from .machine import Machine, Returned
from .values import Value

Code: TypeAlias = Callable[[Machine], Value]

_TURNS_BETWEEN_CHECKS = 64


@singledispatch
def compile_node(node: syntax.Node) -> Code:
    """Compile an expression. Raises `ScriptError` for an unknown function or a wrong call."""
    raise TypeError(f"{type(node).__name__} is not a kind of expression")


def _compile_all(nodes: list[syntax.Node]) -> list[Code]:
    return list(map(compile_node, nodes))


def _at(place: Place, fault: Fault) -> ScriptError:
    return (RunawayError if isinstance(fault, Runaway) else ScriptError)(str(fault), place)


def _unset(name: str, machine: Machine, place: Place) -> ScriptError:
    hint = suggest(name, machine.variables) or " Set it before this point."
    if name in ("resultado", "solucion") and name not in machine.variables:
        hint = " It comes from a solution: name a .sol file after the script."
    return ScriptError(f"{name} has no value.{hint}", place)


@compile_node.register
def _constant(node: syntax.Constant) -> Code:
    value = node.value
    return lambda machine: value


@compile_node.register
def _variable(node: syntax.Variable, *, shares: bool = True) -> Code:
    name = node.name

    def read(machine: Machine) -> Value:
        try:
            value = machine.variables[name]
        except KeyError:
            raise _unset(name, machine, node.place) from None
        if shares and type(value) is list:
            machine.owned.discard(name)
        return value

    return read


def _inspected(node: syntax.Node) -> Code:
    """Compile an expression whose value is looked into and not kept."""
    return (
        _variable(node, shares=False) if isinstance(node, syntax.Variable) else compile_node(node)
    )


@compile_node.register
def _block(node: syntax.Block) -> Code:
    *steps, last = _compile_all(node.items)

    def run(machine: Machine) -> Value:
        for step in steps:
            step(machine)
        return last(machine)

    return run


@compile_node.register
def _list(node: syntax.List) -> Code:
    items = _compile_all(node.items)

    def build(machine: Machine) -> Value:
        try:
            return values.bounded([item(machine) for item in items])
        except Fault as fault:
            raise _at(node.place, fault) from None

    return build


@compile_node.register
def _arithmetic(node: syntax.Arithmetic) -> Code:
    first, *operands = _compile_all(node.children())
    steps = [
        (values.ARITHMETIC[link.operator], operand, link.place)
        for link, operand in zip(node.links, operands, strict=True)
    ]

    def compute(machine: Machine) -> Value:
        result = first(machine)
        for operation, operand, place in steps:
            try:
                result = operation(result, operand(machine))
            except Fault as fault:
                raise _at(place, fault) from None
        return result

    return compute


@compile_node.register
def _comparison(node: syntax.Comparison) -> Code:
    operands = _compile_all(node.children())
    tests = [values.COMPARISONS[link.operator] for link in node.links]
    all_differ = all(link.operator == "!=" for link in node.links)
    (left, right), test = operands[:2], tests[0]

    def compare(machine: Machine) -> bool:
        try:
            if len(tests) == 1:
                return test(left(machine), right(machine))
            found = [operand(machine) for operand in operands]
            if all_differ:
                return all(test(*pair) for pair in combinations(found, 2))
            return all(each(*found[index : index + 2]) for index, each in enumerate(tests))
        except Fault as fault:
            raise _at(node.links[0].place, fault) from None

    return compare


@compile_node.register
def _part(node: syntax.Part) -> Code:
    whole, indices = _inspected(node.whole), _compile_all(node.indices)

    def take(machine: Machine) -> Value:
        path = [index(machine) for index in indices]
        try:
            return _follow(whole(machine), path)
        except Fault as fault:
            raise _at(node.place, fault) from None

    return take


def _follow(value: Value, path: list[Value]) -> Value:
    for index in path:
        value = value[values.position(value, index)]
    return value


@compile_node.register
def _assign(node: syntax.Assign) -> Code:
    name, gives_old = node.name, node.gives_old
    read = _variable(syntax.Variable(node.place, name), shares=False)
    indices, right = _compile_all(node.indices), compile_node(node.value)
    operation = values.ARITHMETIC.get(node.operator)

    def assign(machine: Machine) -> Value:
        path = [index(machine) for index in indices] if indices else []
        try:
            if operation:
                old = _follow(read(machine), path)
                new = operation(old, right(machine))
            else:
                old = new = right(machine)
            if path:
                _set_element(machine, name, read(machine), path, new)
            else:
                machine.variables[name] = new
                machine.owned.discard(name)
        except Fault as fault:
            raise _at(node.place, fault) from None
        return old if gives_old else new

    return assign


def _set_element(machine: Machine, name: str, whole: Value, path: list[Value], new: Value) -> None:
    _follow(whole, path)
    if name not in machine.owned:
        whole = machine.variables[name] = whole.copy()
        machine.owned.add(name)
    inner = whole
    for index in path[:-1]:
        # Inner lists may be shared whoever owns the outer one.
        at = values.position(inner, index)
        inner[at] = inner[at].copy()
        inner = inner[at]
    inner[values.position(inner, path[-1])] = new
    if type(new) is list:
        values.bounded(whole)


class _Function(NamedTuple):
    compile: Callable[[syntax.Call], Code]
    fewest: int
    most: int | None
    usage: str


@compile_node.register
def _call(node: syntax.Call) -> Code:
    function = _FUNCTIONS.get(node.name)
    if function is None:
        hint = suggest(node.name, _FUNCTIONS) or f" The functions are {', '.join(_FUNCTIONS)}."
        raise ScriptError(
            f"{node.name} is not a function.{hint} For an element of a list, write [[ ]].",
            node.place,
        )
    count = len(node.items)
    if not function.fewest <= count <= (function.most or count):
        raise ScriptError(
            f"{node.name} cannot take {count} argument{'s' * (count != 1)}. "
            f"Write {node.name}[{function.usage}], with ; between statements.",
            node.place,
        )
    return function.compile(node)


def _not_a_condition(value: Value, node: syntax.Node) -> ScriptError:
    return ScriptError(
        f"this condition is {values.describe(value)}, neither True nor False. "
        "Write a comparison, such as x == 1.",
        node.place,
    )


def _if(node: syntax.Call) -> Code:
    condition, then, otherwise, *_ = *_compile_all(node.items), lambda machine: None

    def choose(machine: Machine) -> Value:
        truth = condition(machine)
        if type(truth) is not bool:
            raise _not_a_condition(truth, node.items[0])
        return then(machine) if truth else otherwise(machine)

    return choose


def _for(node: syntax.Call) -> Code:
    start, condition, step, body, *_ = *_compile_all(node.items), lambda machine: None

    def loop(machine: Machine) -> None:
        start(machine)
        while (truth := condition(machine)) is True:
            machine.turns += 1
            if not machine.turns % _TURNS_BETWEEN_CHECKS:
                machine.check_limits(node.place)
            body(machine)
            step(machine)
        if truth is not False:
            raise _not_a_condition(truth, node.items[1])

    return loop


def _return(node: syntax.Call) -> Code:
    result, *_ = *_compile_all(node.items), lambda machine: None

    def leave(machine: Machine) -> None:
        raise Returned(result(machine), node.place)

    return leave


def _print(node: syntax.Call) -> Code:
    items = _compile_all(node.items)
    return lambda machine: machine.print([item(machine) for item in items], node.place)


def _of_one(function: Callable[[Value], Value]) -> Callable[[syntax.Call], Code]:
    def compile_call(node: syntax.Call) -> Code:
        argument = _inspected(node.items[0])

        def apply(machine: Machine) -> Value:
            try:
                return function(argument(machine))
            except Fault as fault:
                raise _at(node.place, fault) from None

        return apply

    return compile_call


_FUNCTIONS = {
    "For": _Function(_for, 3, 4, "start, condition, step, body"),
    "If": _Function(_if, 2, 3, "condition, then, else"),
    "Length": _Function(_of_one(values.length), 1, 1, "list"),
    "Print": _Function(_print, 0, None, "values"),
    "Return": _Function(_return, 0, 1, "value"),
    "Sqrt": _Function(_of_one(values.square_root), 1, 1, "number"),
}
