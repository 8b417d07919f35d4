"""Compiling calls, and checking before a run that their functions can exist."""

from collections.abc import Callable, Collection, Iterable

from ..protocol.errors import Place, suggest
from . import syntax
from .code import FORMS, compile_all, compile_node
from .errors import Fault, ScriptError
from .library import BUILTINS
from .machine import Code, Machine
from .scoping import slots
from .values import Function, Value, describe, make_room
from .variables import UNSET, inspected

# These keep nothing of their argument but an element, so its owner need not give it up.
_INSPECTORS = {"Length", "First", "Last"}
_ELEMENT_HINT = "For an element of a list, write [[ ]]."


def check_calls(calls: Iterable[syntax.Call], names: Collection[str], defined: set[str]) -> None:
    """Refuse a call that is sure to fail. Any of the script's `names` may come to be a function."""
    for call in calls:
        if call.name in names or call.name in FORMS:
            continue
        if call.name not in BUILTINS:
            raise _unknown(call, defined)
        if not any(map(_is_spliced, call.items)):
            try:
                BUILTINS[call.name].signature.check(len(call.items))
            except Fault as fault:
                raise fault.at(call.place) from None


def _unknown(call: syntax.Call, defined: Iterable[str]) -> ScriptError:
    hint = suggest(call.name, [*FORMS, *BUILTINS, *sorted(defined)])
    hint = hint or f" Define it, as in {call.name}[x_] := value."
    return ScriptError(f"{call.name} is not a function.{hint} {_ELEMENT_HINT}", call.place)


def _is_spliced(node: syntax.Node) -> bool:
    return isinstance(node, syntax.Slot) and node.rest


def compile_arguments(nodes: list[syntax.Node]) -> Callable[[Machine], list[Value]]:
    """Compile arguments, among which ## stands for any number."""
    if any(map(_is_spliced, nodes)):
        return _spliced([_run_of(node) for node in nodes])
    codes = compile_all(nodes)
    if len(codes) == 1:
        only = codes[0]
        return lambda machine: [only(machine)]
    return lambda machine: [code(machine) for code in codes]


def _run_of(node: syntax.Node) -> Callable[[Machine], list[Value]]:
    if isinstance(node, syntax.Slot):
        return lambda machine: slots(machine, node)
    return compile_arguments([node])


def _spliced(runs: list[Callable[[Machine], list[Value]]]) -> Callable[[Machine], list[Value]]:
    def gather(machine: Machine) -> list[Value]:
        arguments = [argument for run in runs for argument in run(machine)]
        make_room(len(arguments))
        return arguments

    return gather


@compile_node.register
def _call(node: syntax.Call) -> Code:
    if node.name in FORMS:
        return _form(node)
    name, builtin = node.name, BUILTINS.get(node.name)
    arguments = for_builtin = compile_arguments(node.items)
    if name in _INSPECTORS and [type(item) for item in node.items] == [syntax.Variable]:
        for_builtin = _alone(inspected(node.items[0]))
    read = compile_node(syntax.Variable(node.place, name))

    def call(machine: Machine) -> Value:
        held = machine.frame.holder(name).values.get(name, UNSET)
        try:
            if isinstance(held, Function):
                return held.call(arguments(machine))
            # A variable named N or Length does not hide the function.
            if builtin:
                return builtin.call(for_builtin(machine))
            if held is UNSET:
                raise _undefined(node, machine)
            return _function(read(machine), name, node.place).call(arguments(machine))
        except Fault as fault:
            raise fault.at(node.place) from None

    return call


def _alone(code: Code) -> Callable[[Machine], list[Value]]:
    return lambda machine: [code(machine)]


def _undefined(node: syntax.Call, machine: Machine) -> ScriptError:
    defined = [name for name, value in machine.variables.items() if isinstance(value, Function)]
    hint = suggest(node.name, [*FORMS, *BUILTINS, *defined])
    return ScriptError(
        f"{node.name} is not a function yet.{hint} Define a function before it is called.",
        node.place,
    )


def _form(node: syntax.Call) -> Code:
    signature, compile_form = FORMS[node.name]
    try:
        signature.check(len(node.items))
    except Fault as fault:
        raise fault.at(node.place) from None
    return compile_form(node)


def _function(value: Value, name: str, place: Place) -> Function:
    if not isinstance(value, Function):
        raise ScriptError(f"{name} is {describe(value)}, not a function. {_ELEMENT_HINT}", place)
    return value


@compile_node.register
def _invoke(node: syntax.Invoke) -> Code:
    head, arguments = compile_node(node.head), compile_arguments(node.items)

    def invoke(machine: Machine) -> Value:
        try:
            return _function(head(machine), "this", node.place).call(arguments(machine))
        except Fault as fault:
            raise fault.at(node.place) from None

    return invoke
