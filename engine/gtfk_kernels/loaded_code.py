"""The code that this process imported, which names its compiled kernels on disk.

The files cannot say what that is: an upgrade or an edit may change them at any time, also between
two imports, and Python itself may run an outdated .pyc. So each module's code is noted as it loads.
"""

import contextlib
import functools
import hashlib
import importlib.util
import inspect
import re
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

_OURS = re.compile(r"gtfk(_mc|_kernels)?(\.\w+)*")
# Each module's code, and its other versions if it was reloaded.
_loaded: dict[str, set[CodeType]] = {}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _imports(code: CodeType) -> set[str]:
    return set(filter(_OURS.fullmatch, code.co_names))


def code_stamp(*modules: str) -> str | None:
    """A hash of the modules' code and of every project module that they import, at any depth.

    None if that code is not known, or if a reload may have mixed two versions of it.
    """
    stamps, waiting = dict[str, str](), set(modules)
    while waiting:
        name = waiting.pop()
        # One that is imported for type checking only may not have loaded yet.
        versions = _loaded.get(name, set()) if name in sys.modules else _stored(name)
        if len(versions) != 1:
            return None
        (code,) = versions
        stamps[name] = _code_digest(code)
        waiting |= _imports(code) - stamps.keys()
    return digest(sorted(stamps.items()))


@functools.cache
def _code_digest(code: CodeType) -> str:
    return digest(_contents(code))


def _contents(value: object) -> object:
    """What decides how code runs, without its file's name, its line numbers or a set's order."""
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if not isinstance(value, CodeType):
        return value
    names = value.co_name, value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
    arguments = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount, value.co_flags
    constants = list(map(_contents, value.co_consts))
    return value.co_code, value.co_exceptiontable, constants, names, arguments


@functools.cache
def _stored(name: str) -> set[CodeType]:
    try:
        return _code_of(importlib.util.find_spec(name))
    except (ImportError, ValueError):
        return set()


def _code_of(spec: Any) -> set[CodeType]:
    """What importing it now would run, if its loader can tell."""
    with contextlib.suppress(AttributeError, ImportError, OSError, SyntaxError):
        return {spec.loader.get_code(spec.name)} - {None}
    return set()


class _NotingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        code = self.get_code(self.name)
        assert code is not None
        _loaded.setdefault(self.name, set()).add(code)
        exec(code, module.__dict__)


class _NotingFinder:
    """Leaves the search to Python's other finders, and passes over all modules but ours."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not _OURS.fullmatch(name):
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if spec := hasattr(finder, "find_spec") and finder.find_spec(name, path, target):
                if type(spec.loader) is SourceFileLoader:
                    spec.loader = _NotingLoader(name, spec.loader.path)
                else:
                    _loaded.setdefault(name, set()).update(_code_of(spec))
                return spec
        return None


def _start_noting() -> None:
    # The modules that led to this one are still running, so their code is on the stack.
    frame = inspect.currentframe()
    while frame is not None:
        name = str(frame.f_globals.get("__name__"))
        if frame.f_code.co_name == "<module>" and _OURS.fullmatch(name):
            _loaded[name] = {frame.f_code}
        frame = frame.f_back
    for name in set(filter(_OURS.fullmatch, list(sys.modules))) - _loaded.keys():
        _loaded[name] = _code_of(sys.modules[name].__spec__)
    sys.meta_path.insert(0, _NotingFinder())


_start_noting()
