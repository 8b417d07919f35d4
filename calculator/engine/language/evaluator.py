"""Expressions worked out by numpy, for the analysis of a system. Runs use the compiler."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...kit.arrays import Reals
from .syntax import Node
from .system import System

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "floor", "sin", "cos", "tanh")},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "^": np.power,
    "neg": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "if": np.where,
    "mod": lambda a, b: a - b * np.floor(a / b),
    "/": lambda a, b: a / b[:, :1],
}


def evaluate(node: Node, known: Mapping[str, Reals], system: System) -> Reals:
    """Every array has four axes: moments, variants, and a matrix's rows and columns.

    A list is a matrix of one column. A variant is divided as the first variant is, so that a
    population's size does not respond when a state is nudged.
    """
    if node.op == "number":
        return np.full((1, 1, 1, 1), node.value)
    if node.op == "name":
        return known[node.value]
    args = [evaluate(arg, known, system) for arg in node.args]
    if node.op in _OPERATIONS:
        return np.asarray(_OPERATIONS[node.op](*args), np.float64)
    if node.op == "list":
        return np.concatenate(np.broadcast_arrays(*args), axis=2)
    listed = np.broadcast_to(args[-1], (*args[-1].shape[:2], system.width, 1))
    if node.op == "index":
        return listed[:, :, system.entries(node.value)]
    return np.asarray(listed.sum(axis=2, keepdims=True) if node.op == "sum" else args[0] @ listed)
