"""XVA of a book of derivatives, by Monte Carlo on GTFK tables."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gtfk_mc._calendars import add_business_days
    from gtfk_mc._cashflow import Cashflow
    from gtfk_mc._cds import cds_curve
    from gtfk_mc._curves import discount_curve, survival_curve
    from gtfk_mc._day_counts import year_fraction
    from gtfk_mc._market import Credit, Funding, Market
    from gtfk_mc._results import Adjustments, NettingSetResult, XvaResult
    from gtfk_mc._run_file import Run, load_run
    from gtfk_mc._simulate import FactorPaths, Paths, simulate
    from gtfk_mc._swap import Swap
    from gtfk_mc._trade import NettingSet, Trade
    from gtfk_mc._xva import xva

__all__ = [
    "Adjustments",
    "Cashflow",
    "Credit",
    "FactorPaths",
    "Funding",
    "Market",
    "NettingSet",
    "NettingSetResult",
    "Paths",
    "Run",
    "Swap",
    "Trade",
    "XvaResult",
    "add_business_days",
    "cds_curve",
    "discount_curve",
    "load_run",
    "simulate",
    "survival_curve",
    "xva",
    "year_fraction",
]

# Names load on first use, so that `gtfk --help` does not wait for Numba.
_MODULES = {
    "_calendars": ("add_business_days",),
    "_cashflow": ("Cashflow",),
    "_cds": ("cds_curve",),
    "_curves": ("discount_curve", "survival_curve"),
    "_day_counts": ("year_fraction",),
    "_market": ("Credit", "Funding", "Market"),
    "_results": ("Adjustments", "NettingSetResult", "XvaResult"),
    "_run_file": ("Run", "load_run"),
    "_simulate": ("FactorPaths", "Paths", "simulate"),
    "_swap": ("Swap",),
    "_trade": ("NettingSet", "Trade"),
    "_xva": ("xva",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"gtfk_mc.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gtfk_mc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
