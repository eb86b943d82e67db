"""The keys of a run file, and the errors for those that are wrong."""

import datetime
import re
import tomllib
import typing
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gtfk._errors import InputError, number
from gtfk_mc._dates import to_date
from gtfk_mc._names import Choices, unknown
from gtfk_mc._text_file import read_text

RUN_FORMAT = 1
_MODELS = Choices("deterministic", "hull_white", "black_karasinski", "garch")


def _file_or_level(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"[\d. -]+(%|bps?)?", value):
        raise InputError(
            f"write a flat rate as a decimal with no quotes, such as 0.012; not {value!r}"
        )
    return value if isinstance(value, str) else number("a curve that is not a file's name", value)


def _step_or_list(value: object) -> object:
    if not isinstance(value, str | list):
        raise InputError('must be a step such as "3M", or a list of dates')
    return value


class _Block(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FactorBlock(_Block):
    curve: Annotated[str | float, BeforeValidator(_file_or_level)]
    model: Annotated[str, BeforeValidator(lambda name: _MODELS("model", name))] = "deterministic"
    a: float | None = Field(default=None, ge=0)
    sigma: float | None = Field(default=None, ge=0)
    shift: float | None = None


class RatesBlock(FactorBlock):
    compounding: str = "continuous"


class CreditBlock(FactorBlock):
    recovery: float = Field(ge=0, le=1)


class CurveBlock(_Block):
    curve: Annotated[str | float, BeforeValidator(_file_or_level)]
    compounding: str = "continuous"
    currency: str | None = None


class _FilesBlock(_Block):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None


class _FxBlock(_Block):
    spot: float = Field(gt=0)
    vol: float = Field(ge=0, le=2)


class _CsaBlock(_Block):
    """Keys left out take the defaults of `Csa`."""

    threshold: float | None = Field(default=None, allow_inf_nan=True)
    own_threshold: float | None = Field(default=None, allow_inf_nan=True)
    mta: float | None = None
    own_mta: float | None = None
    independent_amount: float | None = None
    opening_balance: float | None = None
    call_every: str | None = None
    mpor_days: int | None = None
    mpor_flows: str | None = None
    collateral_spread: float | None = None
    initial_margin: float | None = None


class _CorrelationBlock(_Block):
    between: list[str] = Field(min_length=2, max_length=2)
    value: float = Field(ge=-1, le=1)


class _FundingBlock(_Block):
    borrow_spread: float = 0.0
    lend_spread: float = 0.0
    margin_spread: float | None = None


class _SimulationBlock(_Block):
    """Keys left out take the defaults of `xva`."""

    paths: int | None = Field(default=None, ge=2, lt=2**32, strict=False)
    seed: int | None = Field(default=None, ge=0)
    sampler: Literal["sobol", "pseudo"] | None = None
    dates: Annotated[Any, BeforeValidator(_step_or_list)] = None
    pfe_quantile: float | None = Field(default=None, gt=0, lt=1)
    first_to_default: bool | None = None
    allocate: bool | None = None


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
    fx: dict[str, _FxBlock] = Field(default_factory=dict)
    projections: dict[str, CurveBlock] = Field(default_factory=dict)
    csa: dict[str, _CsaBlock] = Field(default_factory=dict)
    correlations: list[_CorrelationBlock] = Field(default_factory=list)
    files: _FilesBlock = Field(default_factory=_FilesBlock)
    funding: _FundingBlock = Field(default_factory=_FundingBlock)
    simulation: _SimulationBlock = Field(default_factory=_SimulationBlock)


def parse_run_file(path: Path) -> RunFile:
    try:
        document = tomllib.loads(unicodedata.normalize("NFC", read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    version = document.get("format")
    if isinstance(version, int) and version > RUN_FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this version reads up to {RUN_FORMAT}: "
            "upgrade gtfk-xva"
        )
    try:
        return RunFile.model_validate(document)
    except ValidationError as error:
        # An unknown key comes first: it often explains a missing one.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError("\n".join(f"{path}: {_describe(fault)}" for fault in faults)) from None


def _describe(fault: Any) -> str:
    location = fault["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    if fault["type"] == "extra_forbidden":
        return f"{key}: {unknown('key', location[-1], _block_at(location[:-1]).model_fields)}"
    if fault["type"] == "missing":
        return f"{key} is missing: add it"
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    if fault["type"] in ("model_type", "dict_type"):
        return f"{key} must be a table of keys, not {fault['input']!r}"
    return f"{key}: {fault['msg'].replace('Input should', 'must')}, not {fault['input']!r}"


def _block_at(location: tuple[str | int, ...]) -> Any:
    """The block that a path of keys leads to."""
    kind: Any = RunFile
    for part in location:
        if typing.get_origin(kind) in (dict, list):
            kind = typing.get_args(kind)[-1]
        else:
            kind = kind.model_fields[part].annotation
            if type(None) in typing.get_args(kind):
                kind = typing.get_args(kind)[0]
    return kind
