"""A factor's model, calibrated to a user's table of option quotes."""

import functools
from pathlib import Path
from typing import Any

from gtfk_mc._calibration.calibrate import calibrate
from gtfk_mc._calibration.instruments import resolve_quote
from gtfk_mc._calibration.result import Calibration
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.vol_file import read_vol_quotes
from gtfk_mc._market.factors import Factor, Intensity
from gtfk_mc._market.market import Market


def calibrate_to_file(
    market: Market,
    factor: Factor,
    file: Path,
    notation: Notation,
    grid: str | None = None,
    unit: str | None = None,
    **options: Any,
) -> Calibration:
    """`options` are those of `calibrate`."""
    usual = "cds_option" if isinstance(factor, Intensity) else "swaption"
    check = functools.partial(resolve_quote, market=market, factor=factor)
    quotes = read_vol_quotes(file, notation, grid, unit, usual, check)
    return calibrate(market, quotes, factor=str(factor), **options)
