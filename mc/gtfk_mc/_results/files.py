"""A result as JSON, CSV and HTML files."""

import json
import os
from pathlib import Path
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._basics.writing import check_writable, csv_text, write_all

REPORT, CAPITAL_REPORT = "report.html", "capital.html"


def save_result(folder: str | os.PathLike[str], result: Any, risk: Any = None) -> None:
    """An XvaResult, with its RiskResult if it has one."""
    from gtfk_mc._results.page.render import report_html

    check_writable(folder := Path(folder))
    texts = {REPORT: report_html(result, risk)}
    for name, part in (("result", result), ("risk", risk)):
        texts |= _data_files(name, part) if part is not None else {}
    _write(folder, texts, result)
    if risk is None and (folder / "risk.json").exists():
        warn(f"risk.json and its CSV files in {folder} are from an earlier run")


def save_capital(folder: str | os.PathLike[str], result: Any) -> None:
    from gtfk_mc._results.page.render import capital_html

    check_writable(folder := Path(folder))
    _write(folder, {CAPITAL_REPORT: capital_html(result)} | _data_files("capital", result), result)


def _data_files(name: str, part: Any) -> dict[str, str]:
    tables = {f"{table}.csv": csv_text(*sheet) for table, sheet in part._sheets().items()}
    return {
        f"{name}.json": json.dumps(part.to_dict(), indent=1, ensure_ascii=False) + "\n"
    } | tables


def _write(folder: Path, texts: dict[str, str], result: Any) -> None:
    _spare_inputs([folder / name for name in texts], result)
    write_all(folder, {name: text.encode(errors="replace") for name, text in texts.items()})


def _spare_inputs(targets: list[Path], result: Any) -> None:
    if source := result._source:
        inputs = {(source.path.parent / name).resolve() for name in result.inputs}
        for target in targets:
            if target.resolve() in inputs:
                raise InputError(f"{target} is an input of this run: choose another folder")
