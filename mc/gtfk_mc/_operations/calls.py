"""Calls of compiled kernels by their addresses, so that one kernel can make a list of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gtfk_kernels import Ints, Record, Records, kernel
from gtfk_kernels.jit import by_address

_WORD = ir.IntType(64)
# A caller of kernels: it takes the addresses of a kernel and its arguments, and returns a status.
_CALLER = ir.FunctionType(ir.IntType(32), [_WORD, _WORD])
_MOST_WORDS = 1024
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
    caller, count = _pack(arguments, words := np.empty(_MOST_WORDS, np.int64))
    assert caller
    # Each set of argument types has a caller of its own.
    if (function, caller) not in _kernel_addresses:
        _kernel_addresses[function, caller] = _address_of(by_address(function), arguments)
    return caller, _kernel_addresses[function, caller], words[:count].copy()


def _address_of(function: Any, arguments: tuple[Any, ...]) -> int:
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    compiled = function.overloads[signature]
    assert compiled.signature.return_type == types.none
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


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
        builder.store(args[0], builder.bitcast(data, pointer))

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


@partial(kernel, counts_references=False)
def _pack(arguments: Any, words: Ints) -> tuple[int, int]:
    """The address of a caller for these types, or 0 if `words` is too short; and the words needed.

    The arrays that it stores have no owner, so the kernels that get them count no references.
    """
    count = _size_of(arguments) // 8 + 1
    return _store_for_caller(arguments, words) if count <= words.size else 0, count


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
