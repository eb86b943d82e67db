"""The disk cache of compiled kernels.

Numba's own cache misses an edit to a kernel called from another file, fails at import where no
folder is writable, and keeps an index that two processes can race on. Here each compiled function
is one file, named by a hash of all the source it can reach and put in place by a rename.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler import CompileResult

_IMPORT = re.compile(rb"^\s*(?:from|import) (gtfk[\w.]*)", re.MULTILINE)


@functools.cache
def _source(module: str) -> bytes:
    package, *inner = module.split(".")
    root = Path(str(sys.modules[package].__file__))
    return (root.parent.joinpath(*inner).with_suffix(".py") if inner else root).read_bytes()


@functools.cache
def _stamp(module: str) -> str:
    """A hash of the module and of every project module that it imports, at any depth."""
    reached, waiting = set(), {module}
    while waiting:
        reached.add(name := waiting.pop())
        waiting |= {found.decode() for found in _IMPORT.findall(_source(name))} - reached
    return _digest(*(_source(name) for name in sorted(reached)))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _announce(kept: bool) -> None:
    logging.getLogger("gtfk").warning(
        "gtfk: compiling kernels for this machine, which takes up to a minute. %s",
        "Later runs reuse them."
        if kept
        else "No cache folder is writable: set NUMBA_CACHE_DIR to one, to compile only once.",
    )


class KernelCache(NullCache):
    """Stands in for a dispatcher's cache. It touches the disk only on the first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__qualname__}"

    @functools.cached_property
    def _folder(self) -> Path | None:
        try:
            return Path(CompileResultCacheImpl(self._function).locator.get_cache_path())
        except (RuntimeError, OSError):
            return None

    def _prefix(self, signature: Any, codegen: Any) -> str:
        versions = (numba.__version__, sys.version_info[:2], numba.config.BOUNDSCHECK)
        return f"{self._name}-{_digest(str(signature), codegen.magic_tuple(), versions)}"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        return f"{self._prefix(signature, codegen)}-{_stamp(self._function.__module__)}.nbk"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._folder is not None:
            target_context.refresh()
            file = self._folder / self._file_name(sig, target_context.codegen())
            with contextlib.suppress(OSError):
                stored = file.read_bytes()
                checksum, payload = stored[:32], stored[32:]
                if hashlib.sha256(payload).digest() == checksum:
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce(self._folder is not None)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._folder is None or data.library.has_dynamic_globals:
            return
        payload = serialize.dumps(data._reduce())
        file = self._folder / self._file_name(sig, data.codegen)
        # A full or read-only disk costs a later compilation, and nothing else.
        with contextlib.suppress(OSError):
            for outdated in self._folder.glob(f"{self._prefix(sig, data.codegen)}-*.nbk"):
                if outdated != file:
                    outdated.unlink(missing_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                draft = Path(scratch, file.name)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(draft, file)
