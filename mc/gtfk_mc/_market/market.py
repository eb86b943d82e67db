"""Today's market: curves, models, correlations and past fixings."""

import datetime
import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2, InputError
from gtfk_kernels import Floats, Ints, number
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.limits import CURRENCIES, FACTORS, NAMES
from gtfk_mc._basics.names import Choices, folded, label, unknown
from gtfk_mc._basics.read_only import ReadOnly
from gtfk_mc._dates.days import DateLike, by_day, day_of, to_date, years_after
from gtfk_mc._market.capital import RWA_PER_CHARGE, Capital, checked_rating
from gtfk_mc._market.correlations import check_definite, check_pairs, linked_groups, matrix_of
from gtfk_mc._market.curves import check_curve_date
from gtfk_mc._market.derived_curves import proxy_of
from gtfk_mc._market.factors import (
    OWN,
    Factor,
    FxRate,
    Intensity,
    Price,
    Projection,
    Rate,
    SecondFactor,
    Yield,
)
from gtfk_mc._market.index import Index
from gtfk_mc._market.index_table import IndexTable
from gtfk_mc._market.prices import Asset, Fx as Fx
from gtfk_mc._market.rate_noise import Source, factor_models

# The constructors of FittedModel that run files and calibrations may name.
MODELS = Choices("hull_white", "black_karasinski", "garch")
# A history under such a name is of an exchange rate.
PAIR = re.compile("[A-Z]{3}/[A-Z]{3}")
_HIGHEST_JUMP = 4.0
_MAPPINGS = (
    *("rates", "counterparties", "correlations", "fixings"),
    *("fx", "projections", "references", "indices", "assets"),
)


def curve_of(source: Source) -> Curve:
    return source if isinstance(source, Curve) else source.curve


def _check_source(name: str, source: object) -> None:
    if not isinstance(source, Source):
        raise InputError(
            f"{name} must be a gtfk.FittedModel, or a gtfk.Curve if it is deterministic; "
            f"not {type(source).__name__}"
        )


@dataclass(frozen=True, eq=False)
class Credit:
    """A party's default risk.

    Parameters
    ----------
    survival
        A model of its intensity, or a fixed curve of survival probabilities.
    recovery
        The share of a claim that is recovered on its default, from 0 to 1.
    fx_jumps
        By foreign currency: the share by which its price in the base currency jumps at this
        default. With {"BRL": -0.25}, it falls by a quarter.
    sector
        For capital: such as "financial" or "sovereign", or "index" for a credit index.
    rating
        For capital: from "AAA" to "CCC"; or "IG", "HY" or "unrated".
    risk_weight
        That of our exposure to its default, as a decimal: 100% is 1.
    group, region
        Names in one group are legally related. A hedge may also share a sector and a region.
    constituents
        For an index: the share of its names in each sector.

    Raises
    ------
    InputError
        If the survival curve rises, or the recovery or a jump is out of range.
    """

    survival: Curve | FittedModel
    recovery: float
    fx_jumps: Mapping[str, float] = field(default_factory=ReadOnly)
    _: KW_ONLY
    sector: str | None = None
    rating: str | None = None
    risk_weight: float | None = None
    group: str | None = None
    region: str | None = None
    constituents: Mapping[str, float] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"fx_jumps": ReadOnly()} | state)

    def __post_init__(self) -> None:
        jumps = (
            (x, _checked_jump(x, each)) for x, each in _copied("fx_jumps", self.fx_jumps).items()
        )
        object.__setattr__(self, "fx_jumps", ReadOnly(jumps))
        self._check_capital_terms()
        _check_source("survival", self.survival)
        if isinstance(self.survival, FittedModel2):
            raise InputError(
                "an intensity takes one factor, and only a short rate two: give it one"
            )
        object.__setattr__(self, "recovery", number("recovery", self.recovery, 0.0, 1.0))
        curve = curve_of(self.survival)
        worst = int(curve.forwards.argmin())
        if curve.forwards[worst] < -1e-14:
            raise InputError(
                f"the survival curve rises after {curve.label(curve.times[worst])}, "
                "which takes a negative hazard: correct the curve"
            )

    def _check_capital_terms(self) -> None:
        terms = vars(self)
        for name in ("sector", "group", "region"):
            if terms[name] is not None:
                label(name, terms[name])
        if self.rating is not None:
            terms["rating"] = checked_rating(self.rating)
        if self.risk_weight is not None:
            terms["risk_weight"] = number("risk_weight", self.risk_weight, 0.0, RWA_PER_CHARGE)
        if self.constituents is not None:
            given = _copied("constituents", self.constituents).items()
            shares = ReadOnly((x, number(f"the share of {x}", y, 0.0, 1.0)) for x, y in given)
            if abs(sum(shares.values()) - 1) > 1e-3:
                raise InputError("the shares of the constituents must add up to 1")
            terms["constituents"] = shares


def _checked_jump(currency: str, value: object) -> float:
    jump = number(f"the jump of {currency}", value)
    if not -1 < jump <= _HIGHEST_JUMP:
        raise InputError(
            f"the jump of {currency} is {jump:g}, but it is a share of the price, above -1 and at "
            f"most {_HIGHEST_JUMP:g}: a fall of 25% is -0.25"
        )
    return jump


@dataclass(frozen=True)
class Funding:
    """Our spreads over the discount curve: decimals, or curves whose forward rates they are.

    Parameters
    ----------
    borrow_spread
        For cash that we borrow.
    lend_spread
        For cash that we lend.
    margin_spread
        The cost of posting initial margin, and by default the borrow spread.

    Raises
    ------
    InputError
        If a spread is 0.2 or more in size.
    """

    borrow_spread: float | Curve = 0.0
    lend_spread: float | Curve = 0.0
    margin_spread: float | Curve | None = None

    def __post_init__(self) -> None:
        for name in ("borrow_spread", "lend_spread", "margin_spread"):
            if isinstance(spread := getattr(self, name), Curve):
                decimal_rate(f"a forward of {name}", np.abs(spread.forwards).max(), 0.2)
            elif (name, spread) != ("margin_spread", None):
                object.__setattr__(self, name, decimal_rate(name, spread, 0.2))


def decimal_rate(name: str, value: object, limit: float = 1.0) -> float:
    rate = number(name, value)
    if abs(rate) >= limit:
        raise InputError(f"{name} is {rate:g}, but rates are decimals: 4.25% is 0.0425")
    return rate


@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """All that a valuation knows of the world on one date.

    A market cannot change: `dataclasses.replace` makes another. Any usual spelling of an index
    finds its entries.

    Parameters
    ----------
    asof
        Today's date.
    currency
        The base currency, which results are in.
    rates
        By currency: a model of its short rate, with one factor or two; or a discount curve if that
        is deterministic.
    counterparties
        The credit of each, by name.
    own
        Our own credit. Without it, we cannot default.
    correlations
        By pair of factors, between their Brownian motions. Factors are named `IR:<currency>`,
        `FX:<currency>`, `PRICE:<asset>`, `CR:<name>` and `CR:own`. Pairs left out have 0. Of a
        rate's two factors, `IR:<currency>` is the first and `IR:<currency>:2` the second.
    funding
        Our funding spreads.
    fixings
        Past floating rates, by index and date. Under a name like "EUR/USD", past prices of the
        first currency or asset in the second.
    fx
        The exchange rate of each currency of `rates` but the base one.
    projections
        The curves of indices that have their own, by index.
    references
        Names that a CDS may be written on, beside the counterparties.
    indices
        The definitions of indices that are not built in, by name.
    assets
        Equities and commodities, by name.
    capital
        The terms of regulatory capital, and its cost for KVA.

    Raises
    ------
    InputError
        If a part is missing or was built for another date, or the correlations are not positive
        semi-definite.
    """

    asof: DateLike
    currency: str
    rates: Mapping[str, Curve | FittedModel | FittedModel2]
    counterparties: Mapping[str, Credit] = field(default_factory=dict)
    own: Credit | None = None
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    funding: Funding = field(default_factory=Funding)
    fixings: Mapping[str, Mapping[Any, float]] = field(default_factory=dict)
    fx: Mapping[str, Fx] = field(default_factory=dict)
    projections: Mapping[str, Curve] = field(default_factory=dict)
    references: Mapping[str, Credit] = field(default_factory=dict)
    indices: Mapping[str, Index] = field(default_factory=dict)
    assets: Mapping[str, Asset] = field(default_factory=dict)
    capital: Capital | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "asof", to_date("asof", self.asof))
        for name in _MAPPINGS:
            object.__setattr__(self, name, _copied(name, getattr(self, name)))
        CURRENCIES.check(len(self.rates) + len(self.assets), "the market")
        NAMES.check(len(self.counterparties) + len(self.references), "the market")
        self._check_currencies()
        self._check_assets()
        self._check_parties()
        if not isinstance(self.funding, Funding):
            raise InputError(f"funding must be a Funding, not {type(self.funding).__name__}")
        if not isinstance(self.capital, Capital | None):
            raise InputError(f"capital must be a Capital, not {type(self.capital).__name__}")
        for currency in self.capital.rate_shifts if self.capital else ():
            if currency not in self.rates:
                raise InputError(f"rate_shifts: {unknown('currency', currency, self.rates)}")
        for factor, source in self._sources.items():
            check_curve_date(f"the curve of {factor}", curve_of(source), self._today)
        for name, spread in vars(self.funding).items():
            check_curve_date(f"the curve of {name}", spread, self._today)
        self._check_correlations()
        fixings = {x: _dated_rates(x, each, self._is_pair(x)) for x, each in self.fixings.items()}
        object.__setattr__(self, "fixings", ReadOnly(fixings))
        # Building it checks the indices.
        _ = self._index_table

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A stored market may be older than some of its fields, and than the form of what it cached.
        kept = {name: x for name, x in state.items() if name[0] != "_" or name == "_index_table"}
        vars(self).update({"indices": ReadOnly(), "assets": ReadOnly()} | kept)

    @cached_property
    def _index_table(self) -> IndexTable:
        currencies = self._currencies[: len(self.rates)]
        return IndexTable(currencies, self.indices, self.fixings, self.projections)

    @property
    def _today(self) -> datetime.date:
        assert isinstance(self.asof, datetime.date)
        return self.asof

    @property
    def _hurdle_rate(self) -> float:
        return (self.capital and self.capital.hurdle_rate) or 0.0

    @property
    def _base_rate(self) -> Rate:
        return Rate(self.currency)

    @cached_property
    def _currencies(self) -> list[str]:
        """All that a flow can be in: the base currency, the others, and then the assets."""
        return [self.currency, *sorted(self.fx), *sorted(self.assets)]

    @cached_property
    def _names(self) -> dict[str, Credit]:
        return {**self.counterparties, **self.references}

    @cached_property
    def _rates(self) -> list[Rate]:
        return list(map(self._rate, self._currencies))

    def _rate(self, name: str) -> Rate:
        return Yield(name) if name in self.assets else Rate(name)

    @cached_property
    def _prices(self) -> dict[FxRate, Fx | Asset]:
        given: dict[str, Fx | Asset] = {**self.fx, **self.assets}
        return {rate.price: given[rate.name] for rate in self._rates[1:]}

    def _price_chain(self, unit: Rate) -> list[FxRate]:
        """The prices whose product is that of a currency or an asset, in the base currency."""
        if unit == self._base_rate:
            return []
        currency = getattr(self._prices[unit.price], "currency", None) or self.currency
        return [unit.price, *self._price_chain(Rate(currency))]

    def _spot_time(self, price: FxRate) -> float:
        """The years to the day that its spot is quoted for."""
        given = self._prices[price]
        if isinstance(given, Fx) and (given.spot_date or given.spot_lag):
            return (given._spot_day(self._today) - day_of(self._today)) / 365
        return 0.0

    @cached_property
    def _spots(self) -> dict[Rate, float]:
        """Today's price of each currency and asset, in the base currency."""

        def today(price: FxRate) -> float:
            rates, time = (self._base_rate, price.rate), self._spot_time(price)
            base, own = (curve_of(self._sources[rate]).value(time) for rate in rates)
            return self._prices[price].spot * float(base / own)

        return {rate: math.prod(map(today, self._price_chain(rate))) for rate in self._rates}

    def _is_pair(self, name: object) -> bool:
        first, _, second = str(name).rpartition("/")
        return {first, second} <= {*self.rates, *self.assets} or bool(PAIR.fullmatch(str(name)))

    @cached_property
    def _common_factors(self) -> list[Factor]:
        """Those that all netting sets share. Our own credit keeps its place even when absent."""
        return [*self._states(*self._rates), *self._prices, OWN]

    def _states(self, *factors: Factor) -> list[Factor]:
        """Those factors, and after a rate its second one, if it has two."""
        found: list[Factor] = []
        for each in factors:
            has_two = isinstance(self._sources.get(each), FittedModel2)
            found += [each, SecondFactor(each.name)] if has_two else [each]
        return found

    @cached_property
    def _dynamics(self) -> dict[Factor, FittedModel]:
        """For each random state of a rate or an intensity, the model that it would make alone."""
        return {
            state: model
            for factor, source in self._sources.items()
            for state, model in zip(self._states(factor), factor_models(source), strict=False)
        }

    @cached_property
    def _sources(self) -> dict[Factor, Source]:
        """The model or the fixed curve of every rate and intensity."""
        credits = ({"own": self.own} if self.own else {}) | self._names
        given: dict[str, Any] = {name: each.yields for name, each in self.assets.items()}
        given |= self.rates
        rates: dict[Factor, Source] = {x: given[x.name] for x in self._rates}
        return rates | {Intensity(name): credit.survival for name, credit in credits.items()}

    @cached_property
    def _factors(self) -> dict[str, Factor]:
        """All that may be correlated, by the user's names."""
        return {str(each): each for each in (*self._states(*self._sources), *self._prices)}

    @cached_property
    def _correlations(self) -> dict[tuple[Factor, Factor], float]:
        named = self._factors
        return {(named[a], named[b]): value for (a, b), value in self._named_correlations.items()}

    @cached_property
    def _inner_correlations(self) -> dict[tuple[str, str], float]:
        """Those of the models that have two factors."""
        models = {Rate(x): y for x, y in self.rates.items() if isinstance(y, FittedModel2)}
        return {(str(x), str(x.second)): each.model.correlation for x, each in models.items()}

    @cached_property
    def _named_correlations(self) -> dict[tuple[str, str], float]:
        return {**self.correlations, **self._inner_correlations}

    @cached_property
    def _linked(self) -> set[Factor]:
        return {factor for pair, value in self._correlations.items() if value for factor in pair}

    @cached_property
    def _models(self) -> dict[Factor, Any]:
        """Each factor's model, fixed curve, `Fx` or `Asset`."""
        return {**self._sources, **cast(Any, self._prices)}

    @cached_property
    def _proxies(self) -> dict[Factor, tuple[Factor, float]]:
        """For each name whose curve follows another's: that name, and the multiple."""
        curves = {x: curve_of(y) for x, y in self._sources.items() if isinstance(x, Intensity)}
        owners = {id(curve): name for name, curve in curves.items()}
        links = {name: link for name, curve in curves.items() if (link := proxy_of(curve))}
        return {x: (owners[id(y)], size) for x, (y, size) in links.items() if id(y) in owners}

    def _with_models(self, models: Mapping[Factor, Any]) -> "Market":
        sources = {**self._models, **models}

        def credit(name: str) -> Credit:
            return replace(self._credit(Intensity(name)), survival=sources[Intensity(name)])

        return replace(
            self,
            rates={currency: sources[Rate(currency)] for currency in self.rates},
            counterparties={name: credit(name) for name in self.counterparties},
            references={name: credit(name) for name in self.references},
            own=self.own and credit("own"),
            fx={name: sources[FxRate(name)] for name in self.fx},
            assets={name: sources[Price(name)] for name in self.assets},
        )

    def _with_price(self, price: FxRate, model: Fx | Asset) -> "Market":
        """For a trial of its volatility alone, which needs none of the checks."""
        vars(trial := object.__new__(Market)).update(
            vars(self), _prices=self._prices | {price: model}
        )
        return trial

    def _has_paths(self, party: Factor) -> bool:
        """A survival that moves with nothing else counts by its mean, which is its curve."""
        return party in self._jumps or (party in self._linked and self._is_random(party))

    @cached_property
    def _jumps(self) -> dict[Intensity, dict[Rate, float]]:
        """For each name that has any: those of currencies, and of the assets priced in them."""
        found: dict[Intensity, dict[Rate, float]] = {}
        for name in (each for each in self._sources if isinstance(each, Intensity)):
            jumps = self._credit(name).fx_jumps
            for unit in self._rates[1:] if jumps else ():
                if jump := jumps.get(self._price_chain(unit)[-1].name):
                    found.setdefault(name, {})[unit] = jump
        return found

    def _without_kva(self) -> "Market":
        if not (self.capital and self._hurdle_rate):
            return self
        vars(terms := object.__new__(Capital)).update(vars(self.capital), hurdle_rate=None)
        return replace(self, capital=terms)

    def _without_jumps(self) -> "Market":
        def plain(credits: Mapping[str, Credit]) -> dict[str, Credit]:
            return {name: replace(each, fx_jumps={}) for name, each in credits.items()}

        own = self.own and replace(self.own, fx_jumps={})
        return replace(
            self,
            own=own,
            counterparties=plain(self.counterparties),
            references=plain(self.references),
        )

    def _is_random(self, factor: Factor) -> bool:
        return isinstance(factor, FxRate) or factor in self._dynamics

    def _credit(self, name: Factor) -> Credit:
        return self.own if name == OWN and self.own else self._names[name.name]

    def _values(self, curve: Curve, days: Ints) -> Floats:
        """A curve on day numbers. Days that have passed count as today."""
        return by_day(
            lambda each: np.exp(curve.log_value(np.maximum(years_after(self._today, each), 0.0))),
            days,
        )

    def _discounts(self, currency: str, days: Ints) -> Floats:
        return self._values(curve_of(self._sources[self._rate(currency)]), days)

    def _check_currencies(self) -> None:
        if label("currency", self.currency) not in self.rates:
            spelt = [x for x in self.rates if folded(str(x)) == folded(self.currency)]
            remedy = f"did you mean {spelt[0]!r}?" if spelt else f"add rates.{self.currency}"
            raise InputError(f"rates must hold the base currency {self.currency!r}: {remedy}")
        for currency, source in self.rates.items():
            _check_source(f"rates[{label('a currency', currency)!r}]", source)
            if currency != self.currency and not isinstance(self.fx.get(currency), Fx):
                raise InputError(
                    f"{currency} is not the base currency, so it needs an fx spot and vol"
                )
        for currency in self.fx:
            if currency == self.currency or currency not in self.rates:
                raise InputError(f"fx has {currency}, which must be a foreign currency with rates")
        for index, curve in self.projections.items():
            if not isinstance(curve, Curve):
                raise InputError(f"the projection of {index} must be a gtfk.Curve")
            check_curve_date(f"the projection of {index}", curve, self._today)

    def _check_assets(self) -> None:
        for name, asset in self.assets.items():
            if label("an asset's name", name) in self.rates:
                raise InputError(f"{name} is a currency: give the asset another name")
            if not isinstance(asset, Asset):
                raise InputError(f"the asset {name} must be an Asset(spot, vol)")
            if asset.currency not in (None, *self.rates):
                error = unknown("currency", asset.currency, self.rates)
                raise InputError(f"the asset {name}: {error}")
        for price in self._prices:
            with blamed(f"fx.{price.name}"):
                self._spot_time(price)

    def _correlation_matrix(self, factors: Iterable[Factor]) -> Floats:
        return matrix_of(self._named_correlations, list(map(str, factors)))

    def _correlation(self, first: Factor, second: Factor) -> float:
        return float(self._correlation_matrix((first, second))[0, 1])

    def _check_together(self, names: Iterable[Intensity], place: str) -> None:
        """Check credit names that are simulated on the same paths."""
        factors = list(map(str, (*self._common_factors, *names)))
        FACTORS.check(len(factors), place)
        check_definite(self._named_correlations, factors, f" in {place}")

    def _check_parties(self) -> None:
        for name in self.counterparties.keys() & self.references.keys():
            raise InputError(
                f"{name} is a counterparty, so a CDS can refer to it: drop the reference"
            )
        for name, credit in self._names.items():
            if label("a counterparty's name", name) == "own":
                raise InputError(
                    "the name 'own' stands for our own credit: rename the counterparty"
                )
            if not isinstance(credit, Credit):
                raise InputError(f"counterparty {name} must be a Credit(survival, recovery)")
        if not isinstance(self.own, Credit | None):
            raise InputError("own must be a Credit(survival, recovery), or None")
        for name, credit in (self._names | ({"own": self.own} if self.own else {})).items():
            for currency in (each for each in credit.fx_jumps if each not in self.fx):
                if currency == self.currency:
                    raise InputError(
                        f"the fx_jumps of {name} hold the base currency, whose price is always 1: "
                        "for a fall of 20%, let each foreign currency jump by 0.25"
                    )
                raise InputError(
                    f"the fx_jumps of {name}: {unknown('currency', currency, self.fx)}"
                )

    def _check_correlations(self) -> None:
        check_pairs(self.correlations, {x: self._is_random(y) for x, y in self._factors.items()})
        for first, second in self._inner_correlations:
            if {(first, second), (second, first)} & self.correlations.keys():
                raise InputError(
                    f"the correlation of {first} and {second} is their model's own: give it there"
                )
        # Names that no correlation links need no joint law, until they share their paths.
        common = list(map(str, self._common_factors))
        for names in linked_groups(self.correlations, common):
            check_definite(self._named_correlations, [*common, *names])


def curves_of(market: Market) -> dict[Factor, Curve]:
    """The rates' first, then the projections, and then the survival curves."""
    curves = {factor: curve_of(source) for factor, source in market._sources.items()}
    rates: dict[Factor, Curve] = {rate: curves[rate] for rate in market._rates}
    return rates | {Projection(x): curve for x, curve in market.projections.items()} | curves


def _copied(name: str, mapping: Any) -> dict[Any, Any]:
    if not hasattr(mapping, "items"):
        raise InputError(f"{name} must be a dict, not {type(mapping).__name__}")
    return ReadOnly(mapping.items())


def _dated_rates(index: str, rates: Any, is_price: bool) -> dict[datetime.date, float]:
    checked: Any = number if is_price else decimal_rate
    return ReadOnly(
        (to_date(f"a fixing date of {index}", day), checked(f"the {index} fixing of {day}", x))
        for day, x in _copied(f"fixings[{index!r}]", rates).items()
    )


def fingerprint(source: Source) -> Hashable:
    """Equal for equal curves or models, though they were made apart."""
    if isinstance(source, Curve):
        return source.times.tobytes(), source.logs.tobytes()
    scales = tuple(each.vol_scale for each in factor_models(source))
    return source.model, source.y0, source.shift, scales, fingerprint(source.curve)
