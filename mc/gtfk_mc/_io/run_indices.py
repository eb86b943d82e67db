"""The indices that a run file defines, each in an `[indices.NAME]` table."""

from pathlib import Path

from gtfk import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._io.run_schema import RunFile
from gtfk_mc._market.index import Index

_REQUIRED = "currency", "calendar", "day_count"


def read_indices(run: RunFile, path: Path, faults: Faults) -> dict[str, Index]:
    """Those with a fault are left out."""
    indices = {}
    for name, block in run.indices.items():
        terms = block.model_dump(exclude_none=True)
        with faults.noted(f"{path}: indices.{name}"):
            if missing := [key for key in _REQUIRED if key not in terms]:
                raise InputError(f"{missing[0]} is missing: an index needs {', '.join(_REQUIRED)}")
            indices[name] = Index(**terms)
    return indices
