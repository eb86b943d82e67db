"""XVA of a book of derivatives, by Monte Carlo on GTFK tables."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gtfk_mc._bootstrap import RateQuote, bootstrap_curve
    from gtfk_mc._calendars import add_business_days
    from gtfk_mc._calibrate import calibrate
    from gtfk_mc._calibrate_history import calibrate_to_history
    from gtfk_mc._calibration import Calibration, QuoteFit
    from gtfk_mc._cds_curve import CdsUpfront, cds_curve, cds_upfront, upfront_curve
    from gtfk_mc._csa import Csa
    from gtfk_mc._curves import discount_curve, piecewise, survival_curve
    from gtfk_mc._day_counts import year_fraction
    from gtfk_mc._market import Credit, Funding, Fx, Market
    from gtfk_mc._results import Adjustments, NettingSetResult, XvaResult
    from gtfk_mc._risk._results import RiskResult, ScenarioResult, Sensitivity
    from gtfk_mc._risk._risk import risk
    from gtfk_mc._run_file import Run, load_run
    from gtfk_mc._simulate import FactorPaths, Paths, simulate
    from gtfk_mc._trade import NettingSet, Trade
    from gtfk_mc._trades._bond import Bond
    from gtfk_mc._trades._cap import Cap, Floor
    from gtfk_mc._trades._cashflow import Cashflow, FxForward
    from gtfk_mc._trades._default_swap import Cds
    from gtfk_mc._trades._fra import Fra
    from gtfk_mc._trades._swap import Swap
    from gtfk_mc._trades._swaption import Swaption
    from gtfk_mc._trades._two_legs import BasisSwap, CrossCurrencySwap
    from gtfk_mc._vol_quote import VolQuote
    from gtfk_mc._xva import incremental_xva, xva

__all__ = [
    "Adjustments",
    "BasisSwap",
    "Bond",
    "Calibration",
    "Cap",
    "Cashflow",
    "Cds",
    "CdsUpfront",
    "Credit",
    "CrossCurrencySwap",
    "Csa",
    "FactorPaths",
    "Floor",
    "Fra",
    "Funding",
    "Fx",
    "FxForward",
    "Market",
    "NettingSet",
    "NettingSetResult",
    "Paths",
    "QuoteFit",
    "RateQuote",
    "RiskResult",
    "Run",
    "ScenarioResult",
    "Sensitivity",
    "Swap",
    "Swaption",
    "Trade",
    "VolQuote",
    "XvaResult",
    "add_business_days",
    "bootstrap_curve",
    "calibrate",
    "calibrate_to_history",
    "cds_curve",
    "cds_upfront",
    "discount_curve",
    "incremental_xva",
    "load_run",
    "piecewise",
    "risk",
    "simulate",
    "survival_curve",
    "upfront_curve",
    "xva",
    "year_fraction",
]

# Names load on first use, so that `gtfk --help` does not wait for Numba.
_MODULES = {
    "_calendars": ("add_business_days",),
    "_bootstrap": ("RateQuote", "bootstrap_curve"),
    "_calibrate": ("calibrate",),
    "_calibrate_history": ("calibrate_to_history",),
    "_calibration": ("Calibration", "QuoteFit"),
    "_cds_curve": ("CdsUpfront", "cds_curve", "cds_upfront", "upfront_curve"),
    "_csa": ("Csa",),
    "_curves": ("discount_curve", "piecewise", "survival_curve"),
    "_day_counts": ("year_fraction",),
    "_market": ("Credit", "Funding", "Fx", "Market"),
    "_results": ("Adjustments", "NettingSetResult", "XvaResult"),
    "_risk._results": ("RiskResult", "ScenarioResult", "Sensitivity"),
    "_risk._risk": ("risk",),
    "_run_file": ("Run", "load_run"),
    "_simulate": ("FactorPaths", "Paths", "simulate"),
    "_trade": ("NettingSet", "Trade"),
    "_trades._bond": ("Bond",),
    "_trades._cap": ("Cap", "Floor"),
    "_trades._cashflow": ("Cashflow", "FxForward"),
    "_trades._default_swap": ("Cds",),
    "_trades._fra": ("Fra",),
    "_trades._swap": ("Swap",),
    "_trades._swaption": ("Swaption",),
    "_trades._two_legs": ("BasisSwap", "CrossCurrencySwap"),
    "_vol_quote": ("VolQuote",),
    "_xva": ("incremental_xva", "xva"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"gtfk_mc.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gtfk_mc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
