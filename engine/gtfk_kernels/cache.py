"""The disk cache of compiled kernels.

Numba's own cache misses an edit to a kernel called from another file, fails at import where no
folder is writable, and keeps an index that two processes can race on. Here each compiled function
is one file, named by a hash of all the code it can reach and put in place by a rename.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler import CompileResult
from numba.core.types.containers import BaseTuple

from gtfk_kernels.loaded_code import code_stamp, digest


@functools.cache
def _announce(kept: bool) -> None:
    logging.getLogger("gtfk").warning(
        "gtfk: compiling kernels for this machine, which takes up to a minute. %s",
        "Later runs reuse them."
        if kept
        else "No cache folder is writable: set NUMBA_CACHE_DIR to one, to compile only once.",
    )


def _modules_of(kinds: Any) -> set[str]:
    """Those of the named tuples among these types, whose methods a kernel may call."""
    tuples = [kind for kind in getattr(kinds, "args", kinds) if isinstance(kind, BaseTuple)]
    named = {kind.instance_class.__module__ for kind in tuples if hasattr(kind, "instance_class")}
    return named.union(*map(_modules_of, tuples))


class KernelCache(NullCache):
    """Stands in for a dispatcher's cache. It touches the disk only on the first call."""

    def __init__(self, function: Callable[..., Any], suffix: str = "") -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__qualname__}{suffix}"

    @functools.cached_property
    def _folder(self) -> Path | None:
        try:
            return Path(CompileResultCacheImpl(self._function).locator.get_cache_path())
        except (RuntimeError, OSError):
            return None

    def _prefix(self, signature: Any, codegen: Any) -> str:
        versions = (
            numba.__version__,
            np.__version__,
            sys.version_info[:2],
            numba.config.BOUNDSCHECK,
        )
        return f"{self._name}-{digest(str(signature), codegen.magic_tuple(), versions)}"

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        stamp = code_stamp(self._function.__module__, *_modules_of(signature))
        if self._folder is None or stamp is None:
            return None
        return self._folder / f"{self._prefix(signature, codegen)}-{stamp}.nbk"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if file := self._file(sig, target_context.codegen()):
            target_context.refresh()
            with contextlib.suppress(OSError):
                stored = file.read_bytes()
                checksum, payload = stored[:32], stored[32:]
                if hashlib.sha256(payload).digest() == checksum:
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce(self._folder is not None)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        file = self._file(sig, data.codegen)
        if file is None or data.library.has_dynamic_globals:
            return
        payload = serialize.dumps(data._reduce())
        # A full or read-only disk costs a later compilation, and nothing else.
        with contextlib.suppress(OSError):
            for outdated in file.parent.glob(f"{self._prefix(sig, data.codegen)}-*.nbk"):
                if outdated != file:
                    outdated.unlink(missing_ok=True)
            with tempfile.TemporaryDirectory(dir=file.parent) as scratch:
                draft = Path(scratch, file.name)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(draft, file)
