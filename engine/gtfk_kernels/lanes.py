"""Eight numbers handled as one value inside kernels.

LLVM vectorises a loop only when it can prove that safe, and gives up on table reads. A `Lanes`
value is an LLVM vector outright: one AVX-512 register, or several narrower ones elsewhere.
Arithmetic operators work on it, and a scalar operand applies to every lane. Loads and stores take
a C-contiguous array and a flat offset, and check no bounds. Lanes hold what their array holds:
floats or unsigned words, of 64 bits or 32.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
# Paths are simulated so many at a time.
BLOCK = 256

Lanes: TypeAlias = Any
# What an intrinsic gives Numba: its signature, and the function that emits its code.
_Typed: TypeAlias = tuple[Any, Callable[..., Any]]

_INT32 = ir.IntType(32)


def padded(count: int) -> int:
    """The least multiple of the lane width that holds `count`."""
    return -(-count // WIDTH) * WIDTH


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


_reals, _singles = _LanesType(types.float64), _LanesType(types.float32)
_words, _halves = _LanesType(types.uint64), _LanesType(types.uint32)
_VECTORS = {
    _reals: ir.VectorType(ir.DoubleType(), WIDTH),
    _singles: ir.VectorType(ir.FloatType(), WIDTH),
    _words: ir.VectorType(ir.IntType(64), WIDTH),
    _halves: ir.VectorType(_INT32, WIDTH),
}
_HOLDING = {kind.dtype: kind for kind in _VECTORS}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTORS[kind])


def _floats_among(*given: Any) -> _LanesType:
    return _singles if _singles in given else _reals


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
    return builder.shuffle_vector(left, right, mask)


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    """A scalar in every lane, or Lanes as they are."""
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
        if len(kinds) == 1 and kinds <= _VECTORS.keys():
            (kind,) = kinds
            return kind if (on_reals if kind in (_reals, _singles) else on_words) else None
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _operands(context, builder, signature, args, signature.return_type)
        if signature.return_type in (_reals, _singles):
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


def _lanewise(result: Any, operand: Any, emit: Callable[..., Any], *given: Any) -> _Typed:
    """An operation that `emit` makes from arguments widened to the type `operand`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, args, operand))

    return result(*given), lower


def _on_floats(emit: Callable[..., Any], *given: Any) -> _Typed:
    return _lanewise(_floats_among(*given), _floats_among(*given), emit, *given)


def _llvm(name: str, element: str | None = None) -> Callable[..., Any]:
    """What emits a call of the LLVM intrinsic `name` on a vector."""

    def emit(builder: Any, value: Any) -> Any:
        suffix = element or ("f64" if value.type == _VECTORS[_reals] else "f32")
        shape = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v8{suffix}")
        return builder.call(function, [value])

    return emit


def _converted(result: _LanesType, opcode: str, value: Any) -> _Typed:
    return _lanewise(result, value, lambda b, x: getattr(b, opcode)(x, _VECTORS[result]), value)


def _if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A double in every lane."""
    return _lanewise(_reals, _reals, lambda builder, lanes: lanes, value)


@intrinsic
def count_from(_: Any, first: Any) -> Any:
    """The integers first, first + 1, and so on."""
    steps = ir.Constant(_VECTORS[_words], list(range(WIDTH)))
    return _lanewise(_words, _words, lambda builder, lanes: builder.add(lanes, steps), first)


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where left < right, and `otherwise` elsewhere, NaN included."""
    return _on_floats(_if_less, left, right, then, otherwise)


@intrinsic
def at_least(_: Any, value: Any, bound: Any) -> Any:
    """The larger of the two. A NaN value gives the bound, so a clamped index is always safe."""
    return _on_floats(lambda b, x, low: _if_less(b, low, x, x, low), value, bound)


@intrinsic
def at_most(_: Any, value: Any, bound: Any) -> Any:
    """The smaller of the two. A NaN value gives the bound."""
    return _on_floats(lambda b, x, top: _if_less(b, x, top, x, top), value, bound)


@intrinsic
def clip(_: Any, value: Any, low: Any, high: Any) -> Any:
    """min(max(value, low), high). A NaN value gives `low`."""

    def emit(builder: Any, x: Any, bottom: Any, top: Any) -> Any:
        x = _if_less(builder, bottom, x, x, bottom)
        return _if_less(builder, x, top, x, top)

    return _on_floats(emit, value, low, high)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _on_floats(_llvm("sqrt"), value)


@intrinsic
def floor(_: Any, value: Any) -> Any:
    return _on_floats(_llvm("floor"), value)


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _on_floats(_llvm("fabs"), value)


@intrinsic
def reversed_bits(_: Any, value: Any) -> Any:
    return _lanewise(_halves, _halves, _llvm("bitreverse", "i32"), value)


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    """Floats as the unsigned words that have their bits."""
    return _converted(_words if value == _reals else _halves, "bitcast", value)


@intrinsic
def from_bits(_: Any, value: Any) -> Any:
    """Unsigned words as the floats that have their bits."""
    return _converted(_reals if value == _words else _singles, "bitcast", value)


@intrinsic
def to_index(_: Any, value: Any) -> Any:
    """Whole numbers from 0 to 2³¹ as 32-bit words, which every CPU converts to in one step."""
    return _converted(_halves, "fptosi", value)


@intrinsic
def split(_: Any, value: Any) -> Any:
    """⌊x⌋ as an index, and x − ⌊x⌋, for doubles x from 0 to 2³¹."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fraction = builder.fsub(args[0], _llvm("floor")(builder, args[0]))
        index = builder.fptosi(args[0], _VECTORS[_halves])
        return context.make_tuple(builder, signature.return_type, (index, fraction))

    return types.Tuple((_halves, _reals))(value), lower


@intrinsic
def to_single(_: Any, value: Any) -> Any:
    """From doubles, or from 32-bit words read as signed."""
    return _converted(_singles, "fptrunc" if value == _reals else "sitofp", value)


@intrinsic
def to_double(_: Any, value: Any) -> Any:
    return _converted(_reals, "fpext", value)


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
def fused(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left · right + addend for three doubles, in one instruction where the processor has it."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(
            builder.fmul(*args[:2], flags=["contract"]), args[2], flags=["contract"]
        )

    return types.float64(*[types.float64] * 3), lower


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """The number in one lane."""
    return value.dtype(value, index), lambda c, builder, s, args: builder.extract_element(*args)


def _is_block(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype in _HOLDING


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address that a call's first two arguments, an array and an offset, stand for."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _read(builder: Any, address: Any, count: int) -> Any:
    vector = ir.VectorType(address.type.pointee, count)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4, typ=vector)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """array.flat[offset : offset + WIDTH]."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(builder, _address(context, builder, signature, args), WIDTH)

    return (_HOLDING[array.dtype](array, offset), lower) if _is_block(array) else None


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """One entry, without the test for a negative index that a subscript makes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return (array.dtype(array, offset), lower) if _is_block(array) else None


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for an entry's cache line. An offset past the array's end does no harm."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    return (types.none(array, offset), lower) if _is_block(array) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """array.flat[offset : offset + WIDTH] = value."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=4)
        return context.get_dummy_value()

    fits = _is_block(array) and value == _HOLDING[array.dtype]
    return (types.none(array, offset, value), lower) if fits else None


@intrinsic
def window(_: Any, array: Any, offset: Any, index: Any) -> Any:
    """Four Lanes: entries offset + index + k, for k = 0 to 3.

    Eight short loads and a transpose are several times faster than four gathers.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        base = _address(context, builder, signature, args)
        # Half-width loads land straight in their place in a register, which saves a shuffle each.
        lanes = [builder.extract_element(args[2], _INT32(k)) for k in range(WIDTH)]
        starts = [builder.gep(base, [builder.zext(each, ir.IntType(64))]) for each in lanes]
        columns = []
        for half in (0, 2):
            pairs = [_read(builder, builder.gep(start, [_INT32(half)]), 2) for start in starts]
            even, odd = (_joined(builder, pairs[parity::2]) for parity in (0, 1))
            for entry in (0, 1):
                picks = [k // 2 * 2 + entry + WIDTH * (k % 2) for k in range(WIDTH)]
                columns.append(_shuffle(builder, even, odd, picks))
        return context.make_tuple(builder, signature.return_type, columns)

    result = types.UniTuple(_reals, 4)
    return (result(array, offset, _halves), lower) if _is_block(array) else None


def _joined(builder: Any, parts: list[Any]) -> Any:
    """Vectors of one length, end to end. Their count is a power of two."""
    while len(parts) > 1:
        both = list(range(2 * parts[0].type.count))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, left, right, both) for left, right in pairs]
    return parts[0]


@intrinsic
def transposed(_: Any, rows: Any) -> Any:
    """Four Lanes, from four whose halves are rows: row k is half k // 4 of rows[k % 4]."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, args[0])
        mixed = [
            (_shuffle(builder, a, b, picks), _shuffle(builder, c, d, picks))
            for picks in ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])
        ]
        halves = [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]
        columns = [_shuffle(builder, *pair, picks) for pair in mixed for picks in halves]
        return context.make_tuple(builder, signature.return_type, columns)

    return rows(rows), lower


@intrinsic
def halves(_: Any, low: Any, high: Any, which: Any) -> Any:
    """Half `which`, a constant 0 or 1, of `low`, followed by the same half of `high`."""
    if not isinstance(which, types.IntegerLiteral):
        return None
    picks = [4 * which.literal_value + k % 4 + WIDTH * (k // 4) for k in range(WIDTH)]
    return low(low, high, which), lambda c, b, s, args: _shuffle(b, args[0], args[1], picks)
