"""Lets a user's `numba.njit` function take a table and call its methods.

A fault raises an error at once where that is safe. Numba loses errors from a loop that has let go
of the GIL, as `prange` does. There the read gives NaN, and the error comes when the call returns.
A table that is not one of the call's own arguments cannot raise that, so a warning is logged too.
"""

import ctypes
import functools
import logging
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_cast, lower_constant, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    overload_method,
    register_model,
    typeof_impl,
    unbox,
)

from gtfk._tables.dated_reads import read_bonds, read_column, take_step
from gtfk._tables.lookup import BAD_DATES, BAD_INDEX, NO_STEP, STRAY, Lookup, read_many, read_one
from gtfk._tables.plane_reads import read_pair
from gtfk_kernels import inline
from gtfk_kernels.errors import InputError
from gtfk_kernels.loaded_code import code_stamp

_FAULTS, _READERS = numba.typeof(np.zeros(1, np.int64)), types.UniTuple(types.intp, 2)
# A function that a user has cached holds our code, and so must be compiled again when that changes.
_STAMP = code_stamp(__name__)
_addresses: list[int] = []


class _LoopError(InputError):
    def __init__(self, *message: str) -> None:
        super().__init__(
            *message
            or [
                "a table gave NaN inside a compiled loop, for a state outside its `states`, or for "
                "a date, an index or a step that it lacks: run the loop serially to see which"
            ]
        )


class _ViewType(types.Type):
    """A table's methods take it as a view, which counts no references and so costs nothing.

    `arrays` is the type of the named tuple that its kernels read.
    """

    def __init__(self, name: str, arrays: Any) -> None:
        self.arrays = arrays
        super().__init__(name=f"{name}[{_STAMP}]")

    @property
    def members(self) -> dict[str, Any]:
        return {"arrays": self.arrays, "faults": _FAULTS, "readers": _READERS}


class BondTableView(_ViewType):
    pass


class DatedTableView(_ViewType):
    pass


class DatedTable2View(_ViewType):
    pass


class _TableType(types.Type):
    """A view, and one counted reference to a Python object that keeps its arrays alive."""

    def __init__(self, view: _ViewType) -> None:
        self.view = view
        super().__init__(name=f"owned {view.name}")


def expose_to_numba(view: type[_ViewType]) -> Callable[[Any], Any]:
    """For a class whose `_arrays` always have one Numba type."""

    def expose(table_class: Any) -> Any:
        found: list[_TableType] = []

        @typeof_impl.register(table_class)
        def _(table: Any, context: Any) -> _TableType:
            if not found:
                found.append(_TableType(view(table_class.__name__, numba.typeof(table._arrays))))
            return found[0]

        return table_class

    return expose


@register_model(BondTableView)
@register_model(DatedTableView)
@register_model(DatedTable2View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: _ViewType) -> None:
        super().__init__(manager, kind, [*kind.members.items()])

    def traverse(self, builder: Any) -> Any:
        return []


@register_model(_TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, kind: _TableType) -> None:
        owner = types.MemInfoPointer(types.voidptr)
        super().__init__(manager, kind, [("owner", owner), ("view", kind.view)])


make_attribute_wrapper(_ViewType, "arrays", "_arrays")
make_attribute_wrapper(_ViewType, "faults", "_faults")


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _TableType

    def generic_resolve(self, table: _TableType, name: str) -> Any:
        return self.context.resolve_getattr(table.view, name)


@lower_cast(_TableType, _ViewType)
def _to_view(context: Any, builder: Any, kind: _TableType, _: Any, table: Any) -> Any:
    return cgutils.create_struct_proxy(kind)(context, builder, table).view


@lower_getattr_generic(_TableType)
def _attribute(context: Any, builder: Any, kind: _TableType, table: Any, name: str) -> Any:
    view = context.cast(builder, table, kind, kind.view)
    return context.get_getattr(kind.view, name)(context, builder, kind.view, view, name)


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        bare = [_uncounted(context, builder, *member) for member in members]
        return context.make_tuple(builder, kind, bare)
    return value


def _python_call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    shape = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def for_one_call(arrays: Any, readers: tuple[int, ...] = (0, 0)) -> tuple[Any, ...]:
    """What a table's `_for_numba` returns: its view's members, and the error for a fault."""
    return arrays, np.zeros(1, np.int64), readers, _LoopError


@functools.cache
def _reader(number: int, lookup: Any) -> Any:
    real, reals = types.float64, types.float64[::1]
    kernel: Any = (read_one, read_many)[number]
    arguments = (lookup, real, real, *([reals, reals] if number else [real]))
    kernel.compile(arguments)
    return kernel.overloads[arguments]


def readers_of(lookup: Lookup) -> tuple[int, ...]:
    """The addresses of `read_one` and `read_many`, which are too large to compile into callers."""
    if not _addresses:
        found = [_reader(number, numba.typeof(lookup)) for number in range(2)]
        _addresses[:] = [x.library.get_pointer_to_function(x.fndesc.llvm_func_name) for x in found]
    return tuple(_addresses)


@intrinsic
def _read(_: Any, table: Any, arguments: Any) -> Any:
    """`read_one` or `read_many`, by the number of arguments after the table."""
    number = len(arguments) - 3
    wanted = _reader(number, table.arrays).signature

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view, calls = (
            cgutils.create_struct_proxy(table)(context, builder, args[0]),
            context.call_conv,
        )
        shape = calls.get_function_type(wanted.return_type, wanted.args).as_pointer()
        function = builder.inttoptr(builder.extract_value(view.readers, number), shape)
        given = [view.arrays, *cgutils.unpack_tuple(builder, args[1])]
        status, result = calls.call_function(
            builder, function, wanted.return_type, wanted.args, given
        )
        with builder.if_then(status.is_error, likely=False):
            calls.return_status_propagate(builder, status)
        return result

    return wanted.return_type(table, types.BaseTuple.from_types(wanted.args[1:])), lower


@unbox(_TableType)
def _unbox(kind: _TableType, given: Any, c: Any) -> Any:
    builder, held = c.builder, c.pyapi.call_method(given, "_for_numba")
    table, view = (cgutils.create_struct_proxy(x)(c.context, builder) for x in (kind, kind.view))
    failed = cgutils.alloca_once_value(builder, cgutils.is_null(builder, held))
    with builder.if_then(builder.not_(builder.load(failed))):
        for place, (name, member) in enumerate(kind.view.members.items()):
            native = c.unbox(member, c.pyapi.tuple_getitem(held, place))
            setattr(view, name, _uncounted(c.context, builder, member, native.value))
            c.context.nrt.decref(builder, member, native.value)
            builder.store(builder.or_(builder.load(failed), native.is_error), failed)
        table.owner, table.view = (
            c.pyapi.nrt_meminfo_new_from_pyobject(held, held),
            view._getvalue(),
        )
    faults = c.context.make_array(_FAULTS)(c.context, builder, view.faults).data

    def report() -> None:
        with builder.if_then(cgutils.is_true(builder, builder.load(faults)), likely=False):
            # Numba has no way to fail here, so Python raises the error as the call returns.
            thread = _python_call(builder, "PyThread_get_thread_ident", c.pyapi.long)
            error = c.pyapi.tuple_getitem(held, 3)
            _python_call(builder, "PyThreadState_SetAsyncExc", ir.IntType(32), thread, error)
        c.pyapi.decref(held)

    return NativeValue(table._getvalue(), is_error=builder.load(failed), cleanup=report)


@lower_constant(_TableType)
def _constant(context: Any, builder: Any, kind: _TableType, given: Any) -> Any:
    """A table that is a global, or comes from an enclosing scope. It counts no faults."""
    table, view = (cgutils.create_struct_proxy(x)(context, builder) for x in (kind, kind.view))
    view.arrays = context.get_constant_generic(builder, kind.view.arrays, given._arrays)
    if isinstance(kind.view, BondTableView):
        for number, address in enumerate(readers_of(given._arrays)):
            pointer = context.add_dynamic_addr(builder, address, "a bond table's reader")
            view.readers = builder.insert_value(
                view.readers, builder.ptrtoint(pointer, cgutils.intp_t), number
            )
    table.view = view._getvalue()
    return table._getvalue()


@intrinsic
def _holds_gil(_: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _python_call(builder, "PyGILState_Check", ir.IntType(32))

    return types.int32(), lower


@functools.lru_cache(1)
def _log_once(second: int) -> None:
    logging.getLogger("gtfk").warning("gtfk: %s.", _LoopError())


# Compiled code finds this by its name, so a cached function finds it in any process.
_CALLBACK = ctypes.CFUNCTYPE(None)(lambda: _log_once(int(time.monotonic())))
binding.add_symbol("gtfk_log_fault", ctypes.cast(_CALLBACK, ctypes.c_void_p).value)
_log_fault = types.ExternalFunction("gtfk_log_fault", types.none())


@inline
def _report(table: Any, fault: int) -> None:
    if fault >= STRAY:
        if not _holds_gil():
            _log_fault()
            if table._faults.size:
                table._faults[0] = 1
        elif fault == BAD_DATES:
            raise InputError("BondTable.bond needs 0 <= t <= maturity <= the table's horizon")
        elif fault == BAD_INDEX:
            raise InputError("a DatedTable has no such date or maturity, or `out` is too short")
        elif fault == NO_STEP:
            raise InputError("a DatedTable has no step from that date: see its `has_steps`")
        else:
            raise InputError(
                "a state is NaN or outside the BondTable's `states`: "
                "build it with wider states=(low, high), or with outside='clamp' or 'nan'"
            )


# Numba wants each method's signatures equal, and so free of annotations.
# mypy: allow-untyped-defs, allow-untyped-calls
_INLINED = {"forceinline": True, "error_model": "numpy"}


def _plain(y):
    """As a flat array of doubles, which the kernel's signature may write to."""


@overload(_plain)
def _(y):
    if y.dtype == types.float64 and y.mutable:
        return lambda y: y.ravel()
    return lambda y: y.astype(np.float64).ravel().copy()


@overload_method(BondTableView, "bond")
def _bond(table, t, maturity, y):
    def one(table, t, maturity, y):
        bond, fault = _read(table, (np.float64(t), np.float64(maturity), np.float64(y)))
        _report(table, fault)
        return bond

    def many(table, t, maturity, y):
        states = _plain(y)
        bonds = np.empty(states.size)
        _report(table, _read(table, (np.float64(t), np.float64(maturity), states, bonds)))
        return bonds.reshape(y.shape)

    if not (isinstance(t, types.Number) and isinstance(maturity, types.Number)):
        raise numba.TypingError("inside numba.njit, BondTable.bond takes one t and one maturity")
    return many if isinstance(y, types.Array) else one


def _check_places(*places):
    if not all(isinstance(each, types.Integer) for each in places):
        raise numba.TypingError("a DatedTable takes its dates and maturities by whole numbers")


# These helpers count no references, which would cost several times the read.
@inline
def _count(table: Any) -> int:
    return table._arrays.maturities.shape[1]


@inline
def _column(table: Any, i: int, column: int, is_known: bool, y: float) -> float:
    value, fault = read_column(table._arrays, i, column, is_known, y)
    _report(table, fault)
    return value


@inline
def _take_step(table: Any, i: int, y: float, z: float) -> tuple[float, float]:
    state, discount, fault = take_step(table._arrays, i, y, z)
    _report(table, fault)
    return state, discount


@overload_method(DatedTableView, "bond", jit_options=_INLINED)
def _dated_bond(table, i, j, y):
    def one(table, i, j, y):
        column = np.int64(j)
        is_known = 0 <= column < _count(table)
        return _column(table, np.int64(i), column, is_known, np.float64(y))

    def many(table, i, j, y):
        return np.array([table.bond(i, j, state) for state in y.ravel()]).reshape(y.shape)

    _check_places(i, j)
    return many if isinstance(y, types.Array) else one


@overload_method(DatedTableView, "rate", jit_options=_INLINED)
def _rate(table, i, y):
    def one(table, i, y):
        return _column(table, np.int64(i), _count(table), True, np.float64(y))

    def many(table, i, y):
        return np.array([table.rate(i, state) for state in y.ravel()]).reshape(y.shape)

    _check_places(i)
    return many if isinstance(y, types.Array) else one


@overload_method(DatedTableView, "fill_bonds", jit_options=_INLINED | {"_nrt": False})
def _fill_bonds(table, i, y, out):
    def one(table, i, y, out):
        _report(table, read_bonds(table._arrays, np.int64(i), np.float64(y), out))

    _check_places(i)
    if not (isinstance(y, types.Number) and isinstance(out, types.Array) and out.ndim == 1):
        raise numba.TypingError("inside numba.njit, a DatedTable gives the bonds of one state")
    if not isinstance(out.dtype, types.Float):
        raise numba.TypingError("out must be an array of floats")
    return one


@overload_method(DatedTableView, "bonds", jit_options=_INLINED)
def _bonds(table, i, y):
    def one(table, i, y):
        bonds = np.empty(_count(table))
        table.fill_bonds(i, y, bonds)
        return bonds

    return one


@overload_method(DatedTableView, "step", jit_options=_INLINED)
def _step(table, i, y, z):
    def one(table, i, y, z):
        return _take_step(table, np.int64(i), np.float64(y), np.float64(z))

    _check_places(i)
    if not (isinstance(y, types.Number) and isinstance(z, types.Number)):
        raise numba.TypingError("inside numba.njit, DatedTable.step takes one state and one normal")
    return one


@inline
def _pair(table: Any, i: int, j: int, first: float, second: float) -> float:
    value, fault = read_pair(table._arrays, i, j, first, second)
    _report(table, fault)
    return value


@overload_method(DatedTable2View, "bond", jit_options=_INLINED)
def _bond_of_two(table, i, j, y):
    def one(table, i, j, y):
        first, second = y
        return _pair(table, np.int64(i), np.int64(j), np.float64(first), np.float64(second))

    _check_places(i, j)
    return one


@overload_attribute(DatedTable2View, "times")
@overload_attribute(DatedTableView, "times")
def _times(table):
    return lambda table: table._arrays.times.copy()


@overload_attribute(DatedTable2View, "maturities")
@overload_attribute(DatedTableView, "maturities")
def _maturities(table):
    return lambda table: table._arrays.maturities.copy()


@overload_attribute(DatedTableView, "y0")
def _y0(table):
    return lambda table: table._arrays.y0
