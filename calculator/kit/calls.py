"""Calls from one kernel to another by its address.

A kernel that names another gets its own copy of it, which takes seconds to compile. One that is
given an address shares the machine code that Python calls.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(kernel: Any, *example_arguments: Any) -> int:
    """Return the address of a kernel, compiled for arguments of these types.

    Nothing checks a later call, whose arguments must have the same types.
    """
    signature = tuple(map(numba.typeof, example_arguments))
    if signature not in kernel.overloads:
        kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _caller(result: Any) -> Callable[..., Any]:
    """Make a function of an address and a tuple of arguments, for kernels with such a result."""

    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convention = context.call_conv
            function_type = convention.get_function_type(result, arguments.types)
            function = builder.inttoptr(args[0], function_type.as_pointer())
            values = cgutils.unpack_tuple(builder, args[1])
            status, returned = convention.call_function(
                builder, function, result, arguments.types, values
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return returned

        return result(types.int64, arguments), lower

    caller: Callable[..., Any] = intrinsic(call)
    return caller


call_procedure = _caller(types.none)
"""Call a kernel that returns nothing."""
call_predicate = _caller(types.boolean)
"""Call a kernel that returns a boolean."""
