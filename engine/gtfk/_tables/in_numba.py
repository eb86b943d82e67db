"""Lets a user's `numba.njit` function take a BondTable and call its `bond` method."""

from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant
from numba.extending import (
    NativeValue,
    make_attribute_wrapper,
    models,
    overload_method,
    register_model,
    typeof_impl,
    unbox,
)

from gtfk._lattice.surface import Surface
from gtfk._models.chart import Chart
from gtfk._tables.lookup import Lookup, read_many, read_one

_Class = TypeVar("_Class", bound=type)

_SURFACE = Surface(np.empty(0), np.empty(0, np.int64), np.empty((0, 0, 0, 0)))
_LOOKUP = numba.typeof(Lookup(_SURFACE, np.empty(0), np.empty(0), 0.0, 0.0, 0.0, 0.0, Chart(), 0))


class _TableType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="BondTable")


def expose_to_numba(table_class: _Class) -> _Class:
    kind = _TableType()
    typeof_impl.register(table_class)(lambda value, context: kind)
    return table_class


@register_model(_TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, kind: _TableType) -> None:
        # One counted reference, to the Python object, keeps all the arrays alive. Counting each
        # array on every call would cost more than the read itself.
        owner = types.MemInfoPointer(types.voidptr)
        super().__init__(manager, kind, [("owner", owner), ("lookup", _LOOKUP)])


make_attribute_wrapper(_TableType, "lookup", "_lookup")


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


@unbox(_TableType)
def _unbox(kind: _TableType, given: Any, c: Any) -> Any:
    contents = c.pyapi.object_getattr_string(given, "_contents")
    lookup = c.pyapi.object_getattr_string(contents, "lookup")
    native = c.unbox(_LOOKUP, lookup)
    table = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    table.owner = c.pyapi.nrt_meminfo_new_from_pyobject(lookup, lookup)
    table.lookup = _uncounted(c.context, c.builder, _LOOKUP, native.value)
    c.context.nrt.decref(c.builder, _LOOKUP, native.value)
    c.pyapi.decref(lookup)
    c.pyapi.decref(contents)
    return NativeValue(table._getvalue(), is_error=native.is_error)


@lower_constant(_TableType)
def _constant(context: Any, builder: Any, kind: _TableType, given: Any) -> Any:
    """A table that the function reads as a global, or from an enclosing scope."""
    table = cgutils.create_struct_proxy(kind)(context, builder)
    table.lookup = context.get_constant_generic(builder, _LOOKUP, given._contents.lookup)
    return table._getvalue()


@overload_method(_TableType, "bond")
def _bond(table, t, maturity, y):  # type: ignore[no-untyped-def]
    # Numba wants these three signatures equal, and so free of annotations.
    def one(table, t, maturity, y):  # type: ignore[no-untyped-def]
        return read_one(table._lookup, np.float64(t), np.float64(maturity), np.float64(y))

    def many(table, t, maturity, y):  # type: ignore[no-untyped-def]
        states = np.asarray(y, dtype=np.float64).ravel()
        bonds = np.empty(states.size)
        read_many(table._lookup, np.float64(t), np.float64(maturity), states, bonds)
        return bonds.reshape(y.shape)

    if not (isinstance(t, types.Number) and isinstance(maturity, types.Number)):
        raise numba.TypingError("inside numba.njit, BondTable.bond takes one t and one maturity")
    return many if isinstance(y, types.Array) else one
