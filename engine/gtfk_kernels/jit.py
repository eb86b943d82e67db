"""Compiler options, in one place.

Kernels release the GIL and start no threads of their own, so they are safe after a fork and under
a caller's threads. No fast-math flag is set: NaN and infinity keep their meaning.
"""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from gtfk_kernels.cache import KernelCache
from gtfk_kernels.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function, counts_references: bool = True) -> _Function:
    """Compile on first call, and keep the result on disk.

    One that counts no references cannot make an array, and sees its arguments without an owner.
    """
    if numba.config.DISABLE_JIT:
        return cast(_Function, _Uncompiled())
    dispatcher = numba.njit(**_OPTIONS, _nrt=counts_references)(function)
    dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


@functools.cache
def by_address(dispatcher: Any) -> Any:
    """The same kernel with no entry from Python, which is much of the time that it compiles in."""
    if isinstance(dispatcher, _Uncompiled):
        return dispatcher
    bare = numba.njit(**_OPTIONS, no_cpython_wrapper=True)(dispatcher.py_func)
    bare._cache = KernelCache(dispatcher.py_func, ".bare")
    return bare


class _Uncompiled:
    """A kernel while Numba is turned off. What needs no kernel still works."""

    def compile(self, *_: object, **__: object) -> NoReturn:
        raise InputError("NUMBA_DISABLE_JIT is set, but gtfk's kernels run only compiled: unset it")

    __call__ = compile


def inline(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it. Python cannot call it.

    It counts no references, which would slow the loops around it. So it must not make an array,
    return one, or call what does; and it raises nothing.
    """
    return _inlined(function, _nrt=False)


def inline_owning(function: _Function) -> _Function:
    """A helper with none of those limits."""
    return _inlined(function, _nrt=True)


def generic(declaration: _Function) -> _Function:
    """An `inline` helper that calls its first argument's method of the same name.

    That argument is a named tuple. A kernel that calls the helper is compiled once for each class.
    """

    @functools.wraps(declaration)
    def method_of(first: Any, *_: Any, **__: Any) -> Any:
        return getattr(first.instance_class, declaration.__name__)

    options = _OPTIONS | {"_nrt": False, "forceinline": True}
    helper = functools.wraps(declaration)(lambda *arguments: declaration(*arguments))
    overload(helper, jit_options=options, strict=False)(method_of)
    return cast(_Function, helper)


def _inlined(function: _Function, **options: bool) -> _Function:
    compile_ = numba.njit(**_OPTIONS, **options, forceinline=True, no_cpython_wrapper=True)
    return cast(_Function, compile_(function))
