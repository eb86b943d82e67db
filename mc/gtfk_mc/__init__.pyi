# The public names. Each loads on first use, so that `gtfk --help` does not wait for Numba.
from ._calibration.calibrate import calibrate as calibrate
from ._calibration.correlated_fit import correlated_fit as correlated_fit
from ._calibration.history import calibrate_to_history as calibrate_to_history
from ._calibration.price_vols import calibrate_vol as calibrate_vol
from ._calibration.result import Calibration as Calibration, QuoteFit as QuoteFit
from ._calibration.vol_quote import VolQuote as VolQuote
from ._capital.capital import capital as capital
from ._capital.standardised import sa_cva as sa_cva
from ._dates.calendars import add_business_days as add_business_days
from ._dates.day_counts import year_fraction as year_fraction
from ._io.run_file import Run as Run, load_run as load_run
from ._market.bootstrap import bootstrap_curve as bootstrap_curve
from ._market.capital import Capital as Capital
from ._market.cds_curve import (
    CdsUpfront as CdsUpfront,
    cds_curve as cds_curve,
    cds_upfront as cds_upfront,
    upfront_curve as upfront_curve,
)
from ._market.curves import (
    discount_curve as discount_curve,
    piecewise as piecewise,
    survival_curve as survival_curve,
)
from ._market.derived_curves import proxy_curve as proxy_curve, yield_curve as yield_curve
from ._market.index import Index as Index
from ._market.market import Credit as Credit, Funding as Funding, Market as Market
from ._market.prices import Asset as Asset, Fx as Fx
from ._market.rate_quote import RateQuote as RateQuote
from ._ore.importer import OreImport as OreImport, import_ore as import_ore
from ._ore.portfolio import Skipped as Skipped
from ._ore.reconciliation import Reconciled as Reconciled
from ._products.csa import Csa as Csa
from ._products.trade import NettingSet as NettingSet, Trade as Trade
from ._products.trades.bond import Bond as Bond
from ._products.trades.cap import Cap as Cap, Floor as Floor
from ._products.trades.cashflow import (
    AssetForward as AssetForward,
    Cashflow as Cashflow,
    FxForward as FxForward,
    Ndf as Ndf,
)
from ._products.trades.default_swap import Cds as Cds
from ._products.trades.fra import Fra as Fra
from ._products.trades.legs import Leg as Leg, MultiLeg as MultiLeg
from ._products.trades.price_options import AssetOption as AssetOption, FxOption as FxOption
from ._products.trades.swap import Swap as Swap
from ._products.trades.swaption import CallableSwap as CallableSwap, Swaption as Swaption
from ._products.trades.two_legs import (
    BasisSwap as BasisSwap,
    CrossCurrencySwap as CrossCurrencySwap,
)
from ._quotes.incremental import incremental_xva as incremental_xva
from ._quotes.pricer import Pricer as Pricer
from ._results.adjustments import Adjustments as Adjustments, Change as Change
from ._results.capital import (
    BaCva as BaCva,
    CapitalResult as CapitalResult,
    CvaSensitivity as CvaSensitivity,
    NettingSetCapital as NettingSetCapital,
    SaCva as SaCva,
)
from ._results.checks import Check as Check
from ._results.explanation import Explanation as Explanation
from ._results.risk import RiskResult as RiskResult, Sensitivity as Sensitivity
from ._results.valuation import NettingSetResult as NettingSetResult, XvaResult as XvaResult
from ._risk.risk import risk as risk
from ._valuation.simulate import FactorPaths as FactorPaths, Paths as Paths, simulate as simulate
from ._valuation.xva import xva as xva
