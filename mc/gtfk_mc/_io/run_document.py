"""A run file's TOML, checked against its keys."""

import os
import re
import sys
import tomllib
import typing
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gtfk import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.limits import RUN_FILE_BYTES
from gtfk_mc._basics.names import nearest, unknown
from gtfk_mc._io.run_schema import RUN_FORMAT, RunFile
from gtfk_mc._io.text_file import read_text

# These take the place of wrong values, so that the checks after them can go on.
_STAND_INS = {"curve": 0.02, "recovery": 0.4, "a": 0.1, "sigma": 0.01, "shift": 0.1}
_STAND_INS |= {"spot": 1.0, "vol": 0.1, "value": 0.0}


def open_run_file(path: str | os.PathLike[str]) -> tuple[Path, str]:
    """The run file's path and text. `path` may be the folder that holds a run.toml."""
    file = Path(path, "run.toml") if os.path.isdir(path) else Path(path)
    return file, read_text(file, limit=RUN_FILE_BYTES)


def _document(path: Path, text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(unicodedata.normalize("NFC", text))
        if not _has_endless_integer(document):
            return document
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except ValueError:
        pass  # Python refuses to read an integer of thousands of digits.
    digits = re.search(r"[0-9a-fA-F_]{250}", text)
    line = text.count("\n", 0, digits.start() if digits else 0) + 1
    raise InputError(f"{path}, line {line}: a number has over 300 digits: correct it")


def _has_endless_integer(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_endless_integer, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int) and abs(value) > sys.float_info.max


def parse_run_file(path: Path, text: str, faults: Faults, needs_book: bool = True) -> RunFile:
    """What it returns is sound only if it adds no faults. It raises those that it cannot pass."""
    document = _document(path, text)
    if not needs_book:
        document = {"trades": "", "counterparties": {}} | document
    version = document.get("format")
    if isinstance(version, int) and version > RUN_FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this version reads up to {RUN_FORMAT}: "
            "upgrade gtfk-xva"
        )
    while True:
        try:
            return RunFile.model_validate(document)
        except ValidationError as error:
            found = error.errors()
        # An unknown key comes first: it often explains a missing one.
        strays = [fault for fault in found if fault["type"] == "extra_forbidden"]
        passed = True
        for fault in strays or found:
            faults.add(f"{path}: {_describe(fault)}")
            passed &= _patched(document, fault)
        if not passed:
            faults.raise_any()


def _patched(document: dict[str, Any], fault: Any) -> bool:
    """Change the document so that the fault is gone, if that cannot lead to false ones."""
    *outer, key = fault["loc"]
    block: Any = document
    for part in outer:
        block = block[part]
    if fault["type"] == "extra_forbidden":
        value, meant = block.pop(key), nearest(key, _block_at(tuple(outer)).model_fields)
        if meant is not None:
            block.setdefault(meant, value)
    elif not outer or "between" in fault["loc"] or typing.get_origin(_block_at(tuple(outer))):
        return False
    elif key in _STAND_INS:
        block[key] = _STAND_INS[key]
    elif key == "model":
        block |= {"model": "garch", "a": 0.1, "sigma": 0.1, "shift": _STAND_INS["shift"]}
    else:
        block.pop(key, None)
    return True


def _describe(fault: Any) -> str:
    location = fault["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    if fault["type"] == "extra_forbidden":
        return f"{key}: {unknown('key', location[-1], _block_at(location[:-1]).model_fields)}"
    if fault["type"] == "missing":
        return f"{key} is missing: add it"
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    if fault["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table of keys, not {fault['input']!r}"
    return f"{key}: {fault['msg'].replace('Input should', 'must')}, not {fault['input']!r}"


def _block_at(location: tuple[str | int, ...]) -> Any:
    """The block that a path of keys leads to."""
    kind: Any = RunFile
    for part in location:
        if typing.get_origin(kind) in (dict, list):
            kind = typing.get_args(kind)[-1]
        else:
            kind = kind.model_fields[part].annotation
            if type(None) in typing.get_args(kind):
                kind = typing.get_args(kind)[0]
    return kind
