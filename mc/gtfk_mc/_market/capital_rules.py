"""Supervisory parameters: Basel's, with those of a user's file in their place."""

import copy
import functools
import importlib.resources
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import number, positive, whole_number
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.limits import RUN_FILE_BYTES
from gtfk_mc._basics.names import label, unknown

Rules = dict[str, Any]
RULES_FORMAT = 1
# Tables that may gain entries. Each new one is like their first, or else a number.
_OPEN = "sectors", "sa_ccr.credit", "sa_ccr.assets", "sa_ccr.alpha_by_sector"
_SHARES = "weight", "factor", "correlation", "share", "floor", "rate"
_DIVISORS = "alpha", "_rate", "days", "option_vol", "least_maturity"


@functools.cache
def basel() -> Rules:
    return tomllib.loads((importlib.resources.files(__package__) / "basel.toml").read_text("utf-8"))


def read_rules(path: Path) -> Rules:
    with blamed(path):
        try:
            RUN_FILE_BYTES.check(path.stat().st_size, "the file")
            raw = path.read_bytes()
            is_wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
            given = tomllib.loads(raw.decode("utf-16" if is_wide else "utf-8-sig"))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"is not valid TOML in UTF-8: {error}") from None
        if given.get("format") != RULES_FORMAT:
            raise InputError(f"must say format = {RULES_FORMAT}: add it, or upgrade gtfk-xva")
        rules = _merged(copy.deepcopy(basel()), {"name": path.name} | given, "")
        for name, sector in rules["sectors"].items():
            for kind, bucket in (
                ("counterparty", sector["bucket"]),
                *(("reference", each) for each in sector["reference_buckets"]),
            ):
                count = len(rules["sa_cva"][kind]["correlations"])
                whole_number(f"a {kind} bucket of sectors.{name}", bucket, 1, count)
    return rules


def _merged(usual: Any, given: Any, key: str) -> Any:
    """`given` must be of the kind and shape of the `usual` value."""
    if isinstance(usual, dict):
        if not isinstance(given, dict):
            raise InputError(f"{key} must be a table of keys")
        for name, value in given.items():
            place = f"{key}.{name}".lstrip(".")
            if name not in usual:
                if key not in _OPEN:
                    raise InputError(f"{place}: {unknown('key', name, usual)}")
                usual[name] = like = copy.deepcopy(next(iter(usual.values()), 1.0))
                if isinstance(like, dict) and isinstance(value, dict) and like.keys() - value:
                    raise InputError(f"{place} is new, so it needs {', '.join(like)}")
            usual[name] = _merged(usual[name], value, place)
        return usual
    if isinstance(usual, list):
        if isinstance(usual[0], str) and isinstance(given, list):
            return [label(key, each) for each in given]
        if not isinstance(given, list) or len(given) != len(usual):
            raise InputError(f"{key} must be a list of {len(usual)}")
        found = [_merged(*pair, key) for pair in zip(usual, given, strict=True)]
        if isinstance(usual[0], list) and not np.array_equal(found, np.transpose(found)):
            raise InputError(f"{key} must be symmetric")
        if key.endswith("tenors") and (np.diff(found, prepend=0) <= 0).any():
            raise InputError(f"{key} must rise from above 0")
        return found
    if isinstance(usual, str):
        return label(key, given)
    last = "alpha" if "alpha" in key else key.rpartition(".")[2]
    number(key, given, 0.0, 1.0 if any(word in last for word in _SHARES) else 1e9)
    if any(word in last for word in _DIVISORS):
        positive(key, given)
    if last == "multiplier_floor" and given == 1:
        raise InputError(f"{key} must be below 1")
    return given
