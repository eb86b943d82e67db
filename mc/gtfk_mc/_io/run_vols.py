"""A factor's model, calibrated to a user's table of option quotes."""

import functools
from pathlib import Path
from typing import Any

from gtfk_mc._calibration.calibrate import calibrate
from gtfk_mc._calibration.instruments import resolve_quote
from gtfk_mc._calibration.price_vols import calibrate_vol
from gtfk_mc._calibration.result import Calibration
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.quote_file import read_by_maturity
from gtfk_mc._io.vol_file import read_vol_quotes
from gtfk_mc._market.factors import Factor, FxRate, Intensity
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


def calibrate_price_to_file(market: Market, price: FxRate, file: Path, notation: Notation) -> Any:
    build = functools.partial(calibrate_vol, market, price.name)
    return read_by_maturity(file, notation, "vol", cell_parsers.credit_rate, build)
