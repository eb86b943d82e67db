"""Eight numbers handled as one value inside kernels.

LLVM vectorises a loop only when it can prove that safe, and gives up on table reads. A `Lanes`
value is an LLVM vector outright: one AVX-512 register, or several narrower ones elsewhere.
Arithmetic operators work on it, and a scalar operand applies to every lane. Loads and stores take
a C-contiguous array and a flat offset, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes: TypeAlias = Any

_INT32 = ir.IntType(32)
_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)


def padded(count: int) -> int:
    """The least multiple of the lane width that holds `count`."""
    return -(-count // WIDTH) * WIDTH


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


_reals = _LanesType(types.float64)
_words = _LanesType(types.uint64)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _REALS if kind == _reals else _WORDS)


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
    return builder.shuffle_vector(left, right, mask)


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    if isinstance(given, _LanesType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.dtype)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), empty, [0] * WIDTH)


def _operands(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> list[Any]:
    pairs = zip(args, signature.args, strict=True)
    return [_widen(context, builder, value, given, kind) for value, given in pairs]


def _define_operator(functions: list[Any], on_reals: str | None, on_words: str | None) -> None:
    def typer(left: Any, right: Any) -> Any:
        kinds = {side for side in (left, right) if not isinstance(side, types.Number)}
        if (kinds == {_reals} and on_reals) or (kinds == {_words} and on_words):
            return kinds.pop()
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _operands(context, builder, signature, args, signature.return_type)
        if signature.return_type == _reals:
            return getattr(builder, str(on_reals))(*operands, flags=["contract"])
        return getattr(builder, str(on_words))(*operands)

    for function in functions:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, _LanesType, _LanesType)(lower)
        lower_builtin(function, _LanesType, types.Number)(lower)
        lower_builtin(function, types.Number, _LanesType)(lower)


_define_operator([operator.add, operator.iadd], "fadd", "add")
_define_operator([operator.sub, operator.isub], "fsub", "sub")
_define_operator([operator.mul, operator.imul], "fmul", "mul")
_define_operator([operator.truediv, operator.itruediv], "fdiv", None)
_define_operator([operator.and_], None, "and_")
_define_operator([operator.or_], None, "or_")
_define_operator([operator.xor], None, "xor")
_define_operator([operator.lshift], None, "shl")
_define_operator([operator.rshift], None, "lshr")


def _lanewise(
    result: Any, operand: Any, emit: Callable[..., Any], *given: Any
) -> tuple[Any, Callable[..., Any]]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, args, operand))

    return result(*given), lower


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        shape = ir.FunctionType(_REALS, [_REALS])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v8f64")
        return builder.call(function, [value])

    return emit


def _if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _lanewise(_reals, _reals, lambda builder, lanes: lanes, value)


@intrinsic
def count_from(_: Any, first: Any) -> Any:
    """The integers first, first + 1, and so on."""
    steps = ir.Constant(_WORDS, list(range(WIDTH)))
    return _lanewise(_words, _words, lambda builder, lanes: builder.add(lanes, steps), first)


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where left < right, and `otherwise` elsewhere, NaN included."""
    return _lanewise(_reals, _reals, _if_less, left, right, then, otherwise)


@intrinsic
def at_least(_: Any, value: Any, bound: Any) -> Any:
    """The larger of the two. A NaN value gives the bound, so a clamped index is always safe."""
    return _lanewise(_reals, _reals, lambda b, x, low: _if_less(b, low, x, x, low), value, bound)


@intrinsic
def at_most(_: Any, value: Any, bound: Any) -> Any:
    """The smaller of the two. A NaN value gives the bound."""
    return _lanewise(_reals, _reals, lambda b, x, top: _if_less(b, x, top, x, top), value, bound)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lanewise(_reals, _reals, _llvm("sqrt"), value)


@intrinsic
def floor(_: Any, value: Any) -> Any:
    return _lanewise(_reals, _reals, _llvm("floor"), value)


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _lanewise(_reals, _reals, _llvm("fabs"), value)


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    return _lanewise(_words, _reals, lambda builder, x: builder.bitcast(x, _WORDS), value)


@intrinsic
def from_bits(_: Any, value: Any) -> Any:
    return _lanewise(_reals, _words, lambda builder, x: builder.bitcast(x, _REALS), value)


@intrinsic
def to_index(_: Any, value: Any) -> Any:
    """Whole numbers from 0 to 2³¹ as integers. Every CPU converts to 32 bits in one step."""
    narrow = ir.VectorType(_INT32, WIDTH)
    return _lanewise(_words, _reals, lambda b, x: b.zext(b.fptosi(x, narrow), _WORDS), value)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def emit(builder: Any, lanes: Any) -> Any:
        for half in (4, 2, 1):
            partner = [index ^ half for index in range(WIDTH)]
            lanes = builder.fadd(lanes, _shuffle(builder, lanes, lanes, partner))
        return builder.extract_element(lanes, _INT32(0))

    return _lanewise(types.float64, _reals, emit, value)


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    return value.dtype(value, index), lambda c, builder, s, args: builder.extract_element(*args)


def _is_block(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address that a call's first two arguments, an array and an offset, stand for."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _read(builder: Any, address: Any, count: int) -> Any:
    vector = ir.VectorType(ir.DoubleType(), count)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=8, typ=vector)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(builder, _address(context, builder, signature, args), WIDTH)

    return (_reals(array, offset), lower) if _is_block(array) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _REALS.as_pointer()), align=8)
        return context.get_dummy_value()

    return (types.none(array, offset, _reals), lower) if _is_block(array) else None


@intrinsic
def window(_: Any, array: Any, offset: Any, index: Any) -> Any:
    """Four Lanes: entries offset + index + k, for k = 0 to 3.

    Eight short loads and a transpose are several times faster than four gathers.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        base = _address(context, builder, signature, args)
        starts = [builder.extract_element(args[2], _INT32(k)) for k in range(WIDTH)]
        rows = [_read(builder, builder.gep(base, [start]), 4) for start in starts]
        a, b, c, d = (
            _shuffle(builder, rows[k], rows[k + 2], list(range(WIDTH))) for k in (0, 1, 4, 5)
        )
        even, odd = [0, 8, 2, 10, 4, 12, 6, 14], [1, 9, 3, 11, 5, 13, 7, 15]
        low, high = [0, 1, 4, 5, 8, 9, 12, 13], [2, 3, 6, 7, 10, 11, 14, 15]
        pairs = [(_shuffle(builder, a, b, k), _shuffle(builder, c, d, k)) for k in (even, odd)]
        columns = [_shuffle(builder, *pair, half) for half in (low, high) for pair in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    result = types.UniTuple(_reals, 4)
    return (result(array, offset, _words), lower) if _is_block(array) else None
