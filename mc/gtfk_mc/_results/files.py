"""A result as JSON, CSV and HTML files."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from gtfk_mc._basics.writing import csv_text, write_all

if TYPE_CHECKING:
    from gtfk_mc._results.risk import RiskResult
    from gtfk_mc._results.valuation import XvaResult

REPORT = "report.html"


def save_result(
    folder: str | os.PathLike[str], result: "XvaResult", risk: "RiskResult | None" = None
) -> None:
    from gtfk_mc._results.page.render import report_html

    texts = {REPORT: report_html(result, risk)}
    for name, part in (("result", result), ("risk", risk)):
        if part is not None:
            texts[f"{name}.json"] = json.dumps(part.to_dict(), indent=1, ensure_ascii=False) + "\n"
            texts |= {f"{table}.csv": csv_text(*sheet) for table, sheet in part._sheets().items()}
    write_all(Path(folder), {name: text.encode(errors="replace") for name, text in texts.items()})
