"""Calls of compiled kernels by their addresses, so that one kernel can make a list of them."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gtfk_kernels import Ints, Record, Records, kernel

_WORD = ir.IntType(64)
# A caller of kernels: it takes the addresses of a kernel and its arguments, and returns a status.
_CALLER = ir.FunctionType(ir.IntType(32), [_WORD, _WORD])
_kernel_addresses: dict[tuple[object, int], int] = {}


class Instruction(Record):
    """Three addresses, or 0 for no call. With `turns`, it ends a loop of the `length` before it."""

    caller: int
    function: int
    arguments: int
    turns: int
    length: int


def prepared(function: Callable[..., None], arguments: tuple[Any, ...]) -> tuple[int, int, Ints]:
    """A call's caller, its kernel's address, and its arguments packed. They own no array."""
    caller, packed = _pack(arguments)
    # Each set of argument types has a caller of its own.
    if (function, caller) not in _kernel_addresses:
        _kernel_addresses[function, caller] = _address_of(function, arguments)
    return caller, _kernel_addresses[function, caller], packed


def _address_of(function: Any, arguments: tuple[Any, ...]) -> int:
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    compiled = function.overloads[signature]
    assert compiled.signature.return_type == types.none
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with no owner in its arrays, so that kernels count no references to them."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, kind, [_borrowed(context, builder, *p) for p in parts])
    return value


@intrinsic
def _size_of(_: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _WORD(context.get_abi_sizeof(args[0].type))

    return types.int64(value), lower


@intrinsic
def _store_for_caller(_: Any, arguments: Any, packed: Any) -> Any:
    """Copy the arguments into `packed`, and return the address of a caller that reads them."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, kinds = args[0].type.as_pointer(), tuple(arguments)
        data = context.make_array(packed)(context, builder, args[1]).data
        builder.store(
            _borrowed(context, builder, arguments, args[0]), builder.bitcast(data, pointer)
        )

        caller = ir.Function(builder.module, _CALLER, builder.module.get_unique_name("caller"))
        caller.linkage = "private"
        body = ir.IRBuilder(caller.append_basic_block())
        shape = context.call_conv.get_function_type(types.none, kinds)
        values = cgutils.unpack_tuple(body, body.load(body.inttoptr(caller.args[1], pointer)))
        target = body.inttoptr(caller.args[0], shape.as_pointer())
        status, _ = context.call_conv.call_function(body, target, types.none, kinds, values)
        body.ret(body.zext(status.is_error, _CALLER.return_type))
        return builder.ptrtoint(caller, _WORD)

    return types.int64(arguments, packed), lower


@intrinsic
def _call(_: Any, caller: Any, function: Any, packed: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.inttoptr(args[0], _CALLER.as_pointer()), args[1:])

    return types.int32(types.int64, types.int64, types.int64), lower


@kernel
def _pack(arguments: Any) -> tuple[int, Ints]:
    """The address of a caller for these types, and the arguments as the words that it reads."""
    packed = np.empty(_size_of(arguments) // 8 + 1, np.int64)
    return _store_for_caller(arguments, packed), packed


@kernel
def execute(instructions: Records, block: Ints, turn: Ints, first: int, stop: int) -> bool:
    """Follow the instructions for each block[0] from `first` to `stop`. False if a call fails."""
    for number in range(first, stop):
        block[0], turn[0], k = number, 0, 0
        while k < len(instructions):
            step = instructions[k]
            if step.caller and _call(step.caller, step.function, step.arguments):
                return False
            if step.turns:
                turn[0] = (turn[0] + 1) % step.turns
            k += -step.length if step.turns and turn[0] else 1
    return True
