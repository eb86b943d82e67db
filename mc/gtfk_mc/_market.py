"""Today's market: curves, models, correlations and past fixings."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gtfk._curve import Curve
from gtfk._errors import InputError, number
from gtfk._fitted import FittedModel
from gtfk._jit import Floats
from gtfk_mc._curves import check_curve_date
from gtfk_mc._dates import DateLike, to_date
from gtfk_mc._names import label, unknown

OWN = "CR:own"


def curve_of(source: Curve | FittedModel) -> Curve:
    return source.curve if isinstance(source, FittedModel) else source


def _check_source(name: str, source: object) -> None:
    if not isinstance(source, Curve | FittedModel):
        raise InputError(
            f"{name} must be a gtfk.FittedModel, or a gtfk.Curve if it is deterministic; "
            f"not {type(source).__name__}"
        )


@dataclass(frozen=True, eq=False)
class Credit:
    """A party's default risk. `survival` is a model of its intensity, or a fixed curve."""

    survival: Curve | FittedModel
    recovery: float

    def __post_init__(self) -> None:
        _check_source("survival", self.survival)
        object.__setattr__(self, "recovery", number("recovery", self.recovery, 0.0, 1.0))
        curve = curve_of(self.survival)
        worst = int(curve._forwards.argmin())
        if curve._forwards[worst] < -1e-14:
            raise InputError(
                f"the survival curve rises after {curve._label(curve._times[worst])}, "
                "which takes a negative hazard: correct the curve"
            )


@dataclass(frozen=True)
class Funding:
    """Our spreads over the curve, for cash that we borrow and that we lend."""

    borrow_spread: float = 0.0
    lend_spread: float = 0.0

    def __post_init__(self) -> None:
        for name in ("borrow_spread", "lend_spread"):
            object.__setattr__(self, name, decimal_rate(name, getattr(self, name), 0.2))


def decimal_rate(name: str, value: object, limit: float = 1.0) -> float:
    rate = number(name, value)
    if abs(rate) >= limit:
        raise InputError(f"{name} is {rate:g}, but rates are decimals: 4.25% is 0.0425")
    return rate


@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """All that a valuation knows of the world on `asof`.

    Correlations are between the factors' Brownian motions, which are named "IR:<currency>",
    "CR:<counterparty>" and "CR:own"; pairs left out have 0. `fixings` holds past floating rates,
    by index name and date. Without `own`, we cannot default.
    """

    asof: DateLike
    currency: str
    rates: Mapping[str, Curve | FittedModel]
    counterparties: Mapping[str, Credit] = field(default_factory=dict)
    own: Credit | None = None
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    funding: Funding = field(default_factory=Funding)
    fixings: Mapping[str, Mapping[Any, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "asof", to_date("asof", self.asof))
        for name in ("rates", "counterparties", "correlations", "fixings"):
            object.__setattr__(self, name, _copied(name, getattr(self, name)))
        if list(self.rates) != [label("currency", self.currency)]:
            raise InputError(
                f"rates must hold the currency {self.currency} and no other, "
                f"but holds {', '.join(map(str, self.rates)) or 'none'}"
            )
        _check_source(f"rates[{self.currency!r}]", self.rates[self.currency])
        self._check_parties()
        if not isinstance(self.funding, Funding):
            raise InputError(f"funding must be a Funding, not {type(self.funding).__name__}")
        for name, source in self._sources.items():
            check_curve_date(f"the curve of {name}", curve_of(source), self._today)
        self._check_correlations()
        fixings = {index: _dated_rates(index, rates) for index, rates in self.fixings.items()}
        object.__setattr__(self, "fixings", fixings)

    @property
    def _today(self) -> datetime.date:
        assert isinstance(self.asof, datetime.date)
        return self.asof

    @property
    def _rate_factor(self) -> str:
        return f"IR:{self.currency}"

    @property
    def _sources(self) -> dict[str, Curve | FittedModel]:
        """Every factor by name: the rate, our own credit, then the counterparties."""
        own = {OWN: self.own.survival} if self.own else {}
        others = {f"CR:{name}": credit.survival for name, credit in self.counterparties.items()}
        return {self._rate_factor: self.rates[self.currency]} | own | others

    def _correlation_matrix(self, names: list[str]) -> Floats:
        matrix, position = np.eye(len(names)), {name: k for k, name in enumerate(names)}
        for (first, second), value in self.correlations.items():
            if first in position and second in position:
                i, j = position[first], position[second]
                matrix[i, j] = matrix[j, i] = value
        return matrix

    def _check_parties(self) -> None:
        for name, credit in self.counterparties.items():
            if label("a counterparty's name", name) == "own":
                raise InputError(
                    "the name 'own' stands for our own credit: rename the counterparty"
                )
            if not isinstance(credit, Credit):
                raise InputError(f"counterparty {name} must be a Credit(survival, recovery)")
        if not isinstance(self.own, Credit | None):
            raise InputError("own must be a Credit(survival, recovery), or None")

    def _check_correlations(self) -> None:
        sources = self._sources
        for pair, value in self.correlations.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(f"a correlation is between two different factors, not {pair!r}")
            name = f"the correlation of {pair[0]} and {pair[1]}"
            if number(name, value, -1.0, 1.0) != self.correlations.get(pair[::-1], value):
                raise InputError(f"{name} is given twice, with different values: keep one")
            for factor in pair:
                if factor not in sources:
                    raise unknown("factor in a correlation,", factor, sources)
                if value and not isinstance(sources[factor], FittedModel):
                    raise InputError(
                        f"{name} would have no effect, as {factor} is deterministic: "
                        "give that factor a model, or drop the correlation"
                    )
        named = list(dict.fromkeys(factor for pair in self.correlations for factor in pair))
        if not named:
            return
        eigenvalues, vectors = np.linalg.eigh(self._correlation_matrix(named))
        if eigenvalues[0] < -1e-10:
            culprits = [named[k] for k in np.argsort(-np.abs(vectors[:, 0]))[:6]]
            raise InputError(
                "the correlation matrix is not positive semi-definite (its least eigenvalue is "
                f"{eigenvalues[0]:.3g}): review the pairs among {', '.join(sorted(culprits))}; "
                "those left out count as 0"
            )


def _copied(name: str, mapping: Any) -> dict[Any, Any]:
    if not hasattr(mapping, "items"):
        raise InputError(f"{name} must be a dict, not {type(mapping).__name__}")
    return dict(mapping.items())


def _dated_rates(index: str, rates: Any) -> dict[datetime.date, float]:
    return {
        to_date(f"a fixing date of {index}", date): decimal_rate(
            f"the {index} fixing of {date}", rate
        )
        for date, rate in _copied(f"fixings[{index!r}]", rates).items()
    }
