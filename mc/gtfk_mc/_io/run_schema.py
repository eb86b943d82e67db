"""The keys of a run file."""

import datetime
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from gtfk import InputError
from gtfk_kernels import number
from gtfk_mc._basics.limits import MOST_PATHS
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import to_date
from gtfk_mc._io.notation import Notation
from gtfk_mc._market.market import MODELS

RUN_FORMAT = 1
# Those keys of a factor's block that state its model.
MODEL_KEYS = {"model", "a", "sigma", "correlation", "shift", "calibrate"}
CAPITAL_KEYS = {"sector", "rating", "risk_weight", "group", "region", "constituents"}
_MODELS = Choices("deterministic", *MODELS.names)


def _file_or_level(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"[\d. -]+(%|bps?)?", value):
        raise InputError(
            f"write a flat rate as a decimal with no quotes, such as 0.012; not {value!r}"
        )
    return value if isinstance(value, str) else number("a curve that is not a file's name", value)


def _level_or_steps(value: object, name: str = "sigma", highest: float = math.inf) -> object:
    if not isinstance(value, dict):
        return number(name, value, 0.0, highest)
    if not value:
        raise InputError("has no steps: write { 1Y = 0.3, 2030-01-15 = 0.25 }, or one number")
    if any(isinstance(level, dict) for level in value.values()):
        raise InputError("a step's end has a point in it: write 1.5Y as 18M")
    return {end: number(f"{name} up to {end}", level, 0.0, highest) for end, level in value.items()}


def _one_or_two(value: object, checked: Callable[[Any], object]) -> object:
    if not isinstance(value, list):
        return checked(value)
    if len(value) != 2:
        raise InputError(
            f"lists {len(value)} values: give one, or two for a model with two factors"
        )
    return list(map(checked, value))


def _step_or_list(value: object) -> object:
    if not isinstance(value, str | list):
        raise InputError('must be a step such as "3M", or a list of dates')
    return value


_FileOrLevel = Annotated[str | float, BeforeValidator(_file_or_level)]


class _Block(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """The keys that have a value, as keyword arguments."""
        return self.model_dump(exclude_none=True)


class QuotesBlock(_Block):
    """The option quotes that a model is calibrated to, with the options of `gtfk calibrate`."""

    quotes: str
    piecewise: bool = False
    factors: Literal[1, 2] | None = None
    grid: Literal["normal", "lognormal"] | None = None
    unit: Literal["bp", "percent", "decimal"] | None = None


class FactorBlock(_Block):
    curve: _FileOrLevel
    model: Annotated[str, BeforeValidator(lambda name: _MODELS("model", name))] = "deterministic"
    a: float | None = None
    sigma: Annotated[Any, BeforeValidator(lambda value: _level_or_steps(value))] = None
    shift: float | None = None
    calibrate: QuotesBlock | None = None


class RatesBlock(FactorBlock):
    """With two factors, `a` and `sigma` are lists of two."""

    a: Annotated[Any, BeforeValidator(lambda value: _one_or_two(value, partial(number, "a")))] = (
        None
    )
    sigma: Annotated[Any, BeforeValidator(lambda value: _one_or_two(value, _level_or_steps))] = None
    correlation: float | None = Field(default=None, ge=-1, le=1)
    compounding: str = "continuous"


class CreditBlock(FactorBlock):
    """`name` is the one to look for in a file of many names, if it is not the block's own."""

    curve: _FileOrLevel | None = None  # type: ignore[assignment]
    recovery: float | None = Field(default=None, ge=0, lt=1)
    name: str | None = None
    proxy: str | None = None
    multiple: float | None = None
    fit: Literal["standard", "correlated"] = "standard"
    fx_jumps: dict[str, float] = Field(default_factory=dict)
    sector: str | None = None
    rating: str | None = None
    risk_weight: float | None = None
    group: str | None = None
    region: str | None = None
    constituents: dict[str, float] | None = None


class CurveBlock(_Block):
    curve: _FileOrLevel
    compounding: str = "continuous"
    currency: str | None = None
    discount: str | None = None


class _FilesBlock(_Block):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    spread_unit: Literal["bp", "percent", "decimal"] | None = None


class _VolsBlock(_Block):
    quotes: str


class PriceBlock(_Block):
    spot: float = Field(gt=0)
    vol: Annotated[Any, BeforeValidator(lambda value: _level_or_steps(value, "vol", 2.0))] = None
    calibrate: _VolsBlock | None = None


class FxBlock(PriceBlock):
    """`Fx` checks these."""

    spot_date: Any = None
    spot_lag: Any = None
    calendar: Any = None


class AssetBlock(PriceBlock):
    currency: str | None = None
    yields: float | None = None
    forwards: str | None = None
    category: str | None = None
    cva_bucket: int | None = None


class _CsaBlock(_Block):
    """Keys left out take the defaults of `Csa`."""

    threshold: float | None = Field(default=None, allow_inf_nan=True)
    own_threshold: float | None = Field(default=None, allow_inf_nan=True)
    mta: float | None = None
    own_mta: float | None = None
    independent_amount: float | None = None
    independent_amount_rule: str | None = None
    opening_balance: float | None = None
    call_every: str | None = None
    mpor_days: int | None = None
    mpor_flows: str | None = None
    collateral_spread: float | None = None
    initial_margin_quantile: float | None = None


class _IndexBlock(_Block):
    """`Index` checks the values, and has the defaults."""

    currency: Any = None
    calendar: Any = None
    day_count: Any = None
    fixing_lag: Any = None
    overnight: Any = None


class _CorrelationBlock(_Block):
    between: list[str] = Field(min_length=2, max_length=2)
    value: float = Field(ge=-1, le=1)


class _FundingBlock(_Block):
    borrow_spread: _FileOrLevel = 0.0
    lend_spread: _FileOrLevel = 0.0
    margin_spread: _FileOrLevel | None = None


class _SimulationBlock(_Block):
    """Keys left out take the defaults of `xva`."""

    paths: int | None = Field(default=None, ge=2, le=MOST_PATHS, strict=False)
    seed: int | None = Field(default=None, ge=0)
    sampler: Literal["sobol", "pseudo"] | None = None
    dates: Annotated[Any, BeforeValidator(_step_or_list)] = None
    default_time: Literal["daily", "dates"] | None = None
    pfe_quantile: float | None = Field(default=None, gt=0, lt=1)
    first_to_default: bool | None = None
    allocate: bool | None = None
    target_error: float | None = Field(default=None, ge=1e-9, le=0.5)
    max_paths: int | None = Field(default=None, ge=2, le=MOST_PATHS, strict=False)


class _CalibrationBlock(_Block):
    """Keys left out take the defaults of `calibrate`."""

    weighting: Literal["absolute", "relative"] | None = None


class _CapitalBlock(_Block):
    """Keys left out take the defaults of `Capital`."""

    hurdle_rate: float | None = None
    capital_ratio: float | None = None
    cva_share: float | None = None
    rules: str | None = None
    hedges: list[str] | None = None
    rate_shifts: dict[str, float] | None = None


class RunFile(_Block):
    format: Literal[1] = 1
    asof: Annotated[datetime.date, BeforeValidator(lambda value: to_date("asof", value))]
    currency: str
    trades: str
    fixings: str | None = None
    rates: dict[str, RatesBlock]
    counterparties: dict[str, CreditBlock]
    own: CreditBlock | None = None
    references: dict[str, CreditBlock] = Field(default_factory=dict)
    fx: dict[str, FxBlock] = Field(default_factory=dict)
    assets: dict[str, AssetBlock] = Field(default_factory=dict)
    projections: dict[str, CurveBlock] = Field(default_factory=dict)
    indices: dict[str, _IndexBlock] = Field(default_factory=dict)
    csa: dict[str, _CsaBlock] = Field(default_factory=dict)
    incomplete: dict[str, list[str]] = Field(default_factory=dict)
    correlations: list[_CorrelationBlock] = Field(default_factory=list)
    scenarios: dict[str, Any] = Field(default_factory=dict)
    calibration: _CalibrationBlock = Field(default_factory=_CalibrationBlock)
    capital: _CapitalBlock | None = None
    files: _FilesBlock = Field(default_factory=_FilesBlock)
    funding: _FundingBlock = Field(default_factory=_FundingBlock)
    simulation: _SimulationBlock = Field(default_factory=_SimulationBlock)

    @property
    def notation(self) -> Notation:
        return Notation(**self.files.given())
