"""The parameters and printed figures of the three tables in Capriotti and Vaia's paper."""

import importlib.resources
import tomllib
from typing import Any, NamedTuple

import gtfk


class PaperTable(NamedTuple):
    """Each row is a maturity, the printed GTFK bond and the printed PDE bond."""

    model: gtfk.BlackKarasinski | gtfk.Garch
    y0: float
    rows: list[list[float]]


def _table(model: str, y0: float, rows: list[list[float]], **parameters: Any) -> PaperTable:
    return PaperTable(getattr(gtfk, model)(**parameters), y0, rows)


_TEXT = (importlib.resources.files(__package__) / "paper_data.toml").read_text("utf-8")
TABLES = {int(number): _table(**keys) for number, keys in tomllib.loads(_TEXT).items()}
