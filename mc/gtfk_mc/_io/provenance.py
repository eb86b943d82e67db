"""What a result needs to remember of its run file, so that the run can be repeated."""

import dataclasses
import hashlib
import shlex
from pathlib import Path
from typing import Any, NamedTuple

from gtfk_mc._io.run_schema import RunFile
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._results.valuation import RunSource, XvaResult

# The options that change no figure, and those that the command line takes too.
_NO_EFFECT = "threads", "client", "progress", "cube", "explain", "target_error", "max_paths"
_FLAGS = "paths", "seed", "sampler", "dates", "default_time", "allocate", "kinds", "method"


class Provenance(NamedTuple):
    """`book` and `options` are as the file gave them, and `warnings` those of reading it."""

    path: Path
    text: str
    hashes: dict[str, str]
    book: list[NettingSet]
    options: dict[str, Any]
    warnings: list[str]

    def stamped(self, result: XvaResult, job: str, options: dict[str, Any]) -> XvaResult:
        changed = {"paths": result.paths, "seed": result.seed} | {
            name: value
            for name, value in options.items()
            if name not in ("paths", "seed", *_NO_EFFECT)
            and repr(value) != repr(self.options.get(name))
        }
        if not isinstance(changed.get("dates", ""), str | None):
            changed["dates"] = [date.isoformat() for date in result.dates[1:]]
        return self.with_inputs(result, _call(job, self.path.name, changed))

    def with_inputs(self, result: Any, repeat: str = "") -> Any:
        return dataclasses.replace(
            result,
            inputs=dict(self.hashes),
            warnings=(*self.warnings, *result.warnings),
            _source=RunSource(self.path, self.text, repeat),
        )


def file_hashes(path: Path, run: RunFile) -> dict[str, str]:
    """By the names that the run file uses. A pipe cannot be read again, and so has none."""
    tables = run.rates, run.projections, run.counterparties, run.references
    blocks: list[Any] = [x for table in (*tables, run.fx, run.assets) for x in table.values()]
    blocks.append(run.own)
    names = [path.name, run.trades, run.fixings, *run.funding.given().values()]
    names += [getattr(x, key, None) for x in blocks for key in ("curve", "forwards")]
    names += [x.calibrate.quotes for x in blocks if getattr(x, "calibrate", None)]
    names.append(run.capital and run.capital.rules)
    hashes = {}
    for name in names:
        if isinstance(name, str) and name not in hashes and (path.parent / name).is_file():
            with (path.parent / name).open("rb") as file:
                hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def _call(job: str, name: str, options: dict[str, Any]) -> str:
    """A command if its flags can say it, and else a line of Python."""
    has_step = isinstance(options.get("dates", ""), str)
    if not (set(options) <= set(_FLAGS) and has_step and options.get("allocate", True)):
        keywords = ", ".join(f"{key}={value!r}" for key, value in options.items())
        return f"gtfk_mc.load_run({name!r}).{job}({keywords}, explain=True)"
    words = ["gtfk", job, name]
    for key, value in options.items():
        several = isinstance(value, list | tuple | set)
        given = [] if value is True else (sorted(value) or ["none"]) if several else [str(value)]
        words += ["--" + key.replace("_", "-"), *given]
    return shlex.join([*words, "--out", "again"])
