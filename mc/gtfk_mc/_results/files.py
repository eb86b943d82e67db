"""A result as JSON and CSV files."""

import json
from pathlib import Path
from typing import Any

from gtfk_mc._basics.writing import csv_text, write_all

PROFILES = ("epe", "ene", "pfe", "epe_error", "ene_error", "collateral", "initial_margin")
_ADJUSTMENTS = ("cva", "dva", "fca", "fba", "fva", "mva", "colva")
_FIGURES = ("npv", *_ADJUSTMENTS, *(f"{name}_error" for name in _ADJUSTMENTS))
_SENSITIVITY: tuple[str, ...] = ("kind", "factor", "bucket", "shift", "cva", "dva", "fva")
_SENSITIVITY += ("cva_error", "dva_error", "fva_error")


def write_result(result: dict[str, Any], folder: Path) -> None:
    write_all(folder, _result_files(result))


def write_risk(result: dict[str, Any], risk: dict[str, Any], folder: Path) -> None:
    sets = [("total", "", risk["sensitivities"])]
    sets += [("netting_set", name, rows) for name, rows in risk["netting_sets"].items()]
    changes = [
        (name, level, part_name, *(part[figure] for figure in _FIGURES))
        for name, whole in risk["scenarios"].items()
        for level, parts in (("total", {"": whole}), ("netting_set", whole["netting_sets"]))
        for part_name, part in parts.items()
    ]
    contents = {
        "risk.json": json.dumps(risk, indent=1, ensure_ascii=False) + "\n",
        "sensitivities.csv": csv_text(
            ("level", "netting_set", *_SENSITIVITY),
            ((*names, *map(row.get, _SENSITIVITY)) for *names, rows in sets for row in rows),
        ),
        "scenarios.csv": csv_text(("scenario", "level", "netting_set", *_FIGURES), changes),
    }
    write_all(
        folder, _result_files(result) | {name: text.encode() for name, text in contents.items()}
    )


def _result_files(result: dict[str, Any]) -> dict[str, bytes]:
    sets = result["netting_sets"].items()
    parts = [("netting_set", part["counterparty"], name, part) for name, part in sets]
    parts += [("counterparty", name, "", part) for name, part in result["counterparties"].items()]
    parts += [("total", "", "", result)]
    allocated = _ADJUSTMENTS if any(part["allocation"] for _, part in sets) else ()
    contents = {
        "result.json": json.dumps(result, indent=1, ensure_ascii=False) + "\n",
        "adjustments.csv": csv_text(
            ("level", "counterparty", "netting_set", *_FIGURES, "eepe"),
            (
                (*names, *(part[figure] for figure in _FIGURES), part.get("eepe"))
                for *names, part in parts
            ),
        ),
        "exposures.csv": csv_text(
            ("netting_set", "date", *PROFILES),
            (
                (name, *row)
                for name, part in sets
                for row in zip(result["dates"], *(part[each] for each in PROFILES), strict=True)
            ),
        ),
        "trade_values.csv": csv_text(
            ("netting_set", "id", "npv", *allocated),
            (
                (name, trade, npv, *(part["allocation"][trade][figure] for figure in allocated))
                for name, part in sets
                for trade, npv in part["trade_npv"].items()
            ),
        ),
    }
    return {name: text.encode() for name, text in contents.items()}
