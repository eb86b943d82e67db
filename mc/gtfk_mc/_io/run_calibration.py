"""The calibration of one factor of a run file, from a user's table."""

import json
import re
from pathlib import Path
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.names import unknown
from gtfk_mc._calibration.history import calibrate_to_history
from gtfk_mc._calibration.result import Calibration
from gtfk_mc._io.run_document import open_run_file, parse_run_file
from gtfk_mc._io.run_market import MarketReader
from gtfk_mc._io.run_schema import MODEL_KEYS, FactorBlock
from gtfk_mc._io.run_vols import calibrate_to_file
from gtfk_mc._io.series_file import read_history
from gtfk_mc._market.factors import OWN, FxRate, Intensity, Rate

_FACTOR_TABLES = (Rate, "rates"), (Intensity, "counterparties"), (Intensity, "references")


class RunFactor:
    """The run's curves, and the factor's block. Its `model` and `shift` serve unless given."""

    def __init__(
        self, path: Path, factor: str | None, model: str | None, shift: float | None
    ) -> None:
        path, text = open_run_file(path)
        run = parse_run_file(path, text, faults := Faults(), needs_book=False)
        blocks: dict[str, tuple[str, FactorBlock]] = {
            str(kind(name)): (f"{table}.{_key(name)}", block)
            for kind, table in _FACTOR_TABLES
            for name, block in getattr(run, table).items()
        }
        blocks |= {str(OWN): ("own", run.own)} if run.own else {}
        self._options, self._notation = run.calibration.given(), run.notation
        market = MarketReader(run, path, faults, models=False).market()
        faults.raise_any()
        assert market is not None
        self._market, self._factor = market, factor or str(market._base_rate)
        if isinstance(market._factors.get(self._factor), FxRate):
            raise InputError(
                f"the volatility of {factor} depends on its rates' models, and so is calibrated in "
                'the run file: put calibrate = { quotes = "FILE" } in place of its vol'
            )
        if self._factor not in blocks:
            raise unknown("--factor", factor, blocks)
        self._table, self._block = blocks[self._factor]
        self._model = model or self._block.model
        if self._model == "deterministic":
            raise InputError(f"{path}: {self._table} has no model: choose one with --model")
        inherited = 0.0 if self._model == "hull_white" else self._block.shift or 0.0
        self._shift = inherited if shift is None else shift

    def to_quotes(
        self, file: Path, grid: str | None, unit: str | None, **options: Any
    ) -> Calibration:
        """`options` are those of `calibrate`. Any that is not None overrides the run file's."""
        options = self._options | {key: each for key, each in options.items() if each is not None}
        options |= {"model": self._model, "shift": self._shift}
        factor = self._market._factors[self._factor]
        return calibrate_to_file(self._market, factor, file, self._notation, grid, unit, **options)

    def to_history(
        self, file: Path, unit: str, column: str | None, tenor: str, a: float | None
    ) -> Calibration:
        history = read_history(file, column, None, self._market._today, unit, self._notation)
        if history.rates.min() <= 0:
            raise history.rows[history.rates.argmin()].error("a spread must be above 0")
        spreads, times = history.rates, history.trading_times
        return calibrate_to_history(
            self._market, spreads, times, self._model, factor=self._factor, tenor=tenor, a=a
        )

    def block(self, found: Calibration) -> str:
        """The factor's whole table, to take the place of the one in the run file."""
        kept = self._block.model_dump(exclude=MODEL_KEYS, exclude_unset=True)
        lines = [f"{key} = {_toml(value)}" for key, value in kept.items()]
        return "\n".join([f"[{self._table}]", *lines, found.to_toml()])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {each}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
