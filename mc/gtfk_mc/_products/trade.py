"""What every trade is, and the netting sets that hold trades."""

import dataclasses
import datetime
import functools
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gtfk import InputError
from gtfk_mc._basics.names import label
from gtfk_mc._dates.days import DateLike, date_of, day_of, days_of, parse_tenor, third_wednesday
from gtfk_mc._dates.schedule import Rules, in_months
from gtfk_mc._dates.tenor_end import TenorEnd, schedule_end
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.fixings import Observation
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.left_out import INDEX_DAY_COUNT, INDEX_LAG
from gtfk_mc._products.legs import leg_flows
from gtfk_mc._products.periods import Kind, LegTerms, Style, stepping_with_periods
from gtfk_mc._products.terms import check_of

_COMMON = str, float, datetime.date


@functools.lru_cache(maxsize=2**15)
def _checked(check: Any, name: str, value: object) -> Any:
    """A large book repeats its words, dates and numbers."""
    return check(name, value)


@dataclass(frozen=True, kw_only=True)
class Trade:
    """Immutable terms that know no market: the base class of every kind of trade.

    A `currency` left out is that of the trade's index, or else the market's base currency.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    break_date
        That of a mandatory break, on which the trade ends and its value is paid.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    id: str
    break_date: DateLike | None = None

    def __post_init__(self) -> None:
        if type(self.id) is not str and isinstance(self.id, numbers.Integral):
            object.__setattr__(self, "id", str(self.id))
        label("a trade's id", self.id)
        try:
            terms = vars(self)
            for name, default, check in self._checked_fields():
                if (value := terms[name]) is not default:
                    is_common = type(value) in _COMMON
                    terms[name] = _checked(check, name, value) if is_common else check(name, value)
            self._validate()
        except InputError as error:
            raise InputError(f"trade {self.id}: {error}") from None

    @classmethod
    @functools.cache
    def _checked_fields(cls) -> list[tuple[str, Any, Any]]:
        fields = dataclasses.fields(cls)
        return [(x.name, x.default, check) for x in fields if (check := check_of(x.name))]

    @classmethod
    @functools.cache
    def _currency_fields(cls) -> list[str]:
        return [each.name for each in dataclasses.fields(cls) if each.name.endswith("currency")]

    def _validate(self) -> None:
        """Check how the terms fit together. Each has passed its own check."""

    def _check_against(self, market: Market) -> None:
        for name in self._currency_fields():
            if getattr(self, name) not in (None, *market.rates):
                raise InputError(
                    f"trade {self.id} is in {getattr(self, name)}, but the market has rates for "
                    f"{', '.join(market.rates)} only"
                )

    def _scheduled(self) -> Sequence["Scheduled"]:
        """Its parts that have a schedule."""
        return ()

    def _legs(self, market: Market) -> list[LegTerms]:
        raise InputError(f"trade {self.id} is of no particular kind: use Swap or another")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        """The future flows of many trades of this kind."""
        return leg_flows([trade._legs(market) for trade in trades], market)


@dataclass(frozen=True, kw_only=True)
class Option(Trade):
    """An option, with the premium that its holder pays."""

    position: str = "long"
    premium: float | None = None
    premium_date: DateLike | None = None
    premium_currency: str | None = None

    def _validate(self) -> None:
        super()._validate()
        if (self.premium is None) != (self.premium_date is None) or (
            self.premium_currency and not self.premium
        ):
            raise InputError("a premium needs both its amount and its premium_date: add them")

    @property
    def _premium_day(self: Any) -> int:
        return day_of(self.premium_date)

    def _own_currency(self, market: Market) -> str:
        return self._legs(market)[0].style.currency


@dataclass(frozen=True, kw_only=True)
class Scheduled(Trade):
    """A trade made of legs on one calendar. `end` is a date, or a tenor from `start`.

    A floating leg takes the day count and `fixing_lag` that are left out from its index. They read
    as ACT/365F and 0, which hold if the index is not a known one.
    """

    start: DateLike
    end: DateLike
    calendar: str = "none"
    roll: str = "modified_following"
    stub: str = "short_front"
    end_of_month: bool = False
    fixing_lag: int = INDEX_LAG

    def _validate(self) -> None:
        super()._validate()
        start: Any = self.start
        end = schedule_end("end", self.end, start, self.calendar, self.end_of_month)
        if self.roll == "imm" and isinstance(self.end, str) and parse_tenor(self.end):
            end = date_of(third_wednesday(days_of(end))[0])
        if end <= start:
            raise InputError(f"end must be after the start, {start}, not {end}")
        object.__setattr__(self, "end", end)

    def _check_against(self, market: Market) -> None:
        super()._check_against(market)
        try:
            self._indices(market)
        except InputError as error:
            raise InputError(f"trade {self.id}: {error}") from None

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        """Those of its floating legs."""
        return ()

    def _scheduled(self) -> Sequence["Scheduled"]:
        return (self,)

    @staticmethod
    def _link(
        market: Market, name: str | None, currency: str | None, length: int | str, overnight: bool
    ) -> LinkedIndex:
        return market._index_table.link(name, currency, in_months(length), overnight)

    def _doubts(self, indices: tuple[LinkedIndex, ...]) -> list[str]:
        """Warnings that hold for every trade of this kind with these indices and a like lag."""
        if self.fixing_lag and indices and all(index.overnight for index in indices):
            return [f"legs on {indices[0].name} compound it daily, and have no fixing_lag: drop it"]
        return []

    def _leg(
        self,
        kind: Kind,
        currency: str,
        notional: float,
        length: int | str,
        rate: float,
        day_count: str,
        index: LinkedIndex | None = None,
        exchanges: str = "none",
        whole: float | None = None,
    ) -> LegTerms:
        """`whole` is the notional that the trade's steps start from, if it is not this leg's."""
        terms: Any = self
        if day_count is INDEX_DAY_COUNT and index and index.conventions:
            day_count = index.conventions.day_count
        rules = self.calendar, self.roll, self.stub, self.end_of_month, type(self.end) is TenorEnd
        fixing_lag = None if self.fixing_lag is INDEX_LAG else self.fixing_lag
        others = getattr(self, "payment_lag", 0), exchanges, isinstance(length, str)
        style = _style(kind, currency, day_count, rules, index, fixing_lag, others)
        if steps := getattr(self, "notional_steps", ()):
            steps = tuple((date, size / (whole or abs(notional))) for date, size in steps)
        return LegTerms(style, self.id, notional, terms.start, terms.end, length, rate, steps)


def in_step(*legs: LegTerms) -> list[LegTerms]:
    """Those of a shorthand, whose notional steps with their periods where it can."""
    return stepping_with_periods(list(legs)) if legs[0].steps else list(legs)


class OnOneIndex(Scheduled):
    """A trade with one floating leg, and the fields index, currency, float_months and overnight."""

    def _validate(self: Any) -> None:
        super()._validate()
        if self.overnight and self.fixing_lag:
            raise InputError("an overnight leg has no fixing_lag: drop it, or use payment_lag")

    def _indices(self: Any, market: Market) -> tuple[LinkedIndex, ...]:
        return (self._link(market, self.index, self.currency, self.float_months, self.overnight),)


@functools.lru_cache(maxsize=256)
def _style(
    kind: Kind,
    currency: str,
    day_count: str,
    rules: tuple[str, str, str, bool, bool],
    index: LinkedIndex | None,
    fixing_lag: int | None,
    others: tuple[int, str, bool],
) -> Style:
    """A large book has few styles, and finding one is quicker than making it."""
    observed = Observation(index, rules[0], day_count, fixing_lag) if index else None
    return Style(kind, currency, day_count, Rules(*rules), observed, *others)


def sign(word: str) -> float:
    return 1.0 if word in ("payer", "long", "bought") else -1.0


@dataclass(frozen=True)
class NettingSet:
    """Trades with one counterparty, whose values offset each other on default.

    Parameters
    ----------
    name
        Unique in its book.
    counterparty
        A name among the market's counterparties.
    trades
        There may be none.
    csa
        The collateral agreement, if there is one.

    Raises
    ------
    InputError
        If an argument is of the wrong kind.
    """

    name: str
    counterparty: str
    trades: Sequence[Trade]
    csa: Csa | None = None

    def __post_init__(self) -> None:
        label("a netting set's name", self.name)
        label(f"the counterparty of {self.name}", self.counterparty)
        trades = tuple(self.trades) if isinstance(self.trades, Iterable) else (None,)
        if not all(isinstance(trade, Trade) for trade in trades):
            raise InputError(f"the trades of {self.name} must be a list of trades, such as Swap")
        if not isinstance(self.csa, Csa | None):
            raise InputError(f"the csa of {self.name} must be a Csa, or None")
        object.__setattr__(self, "trades", trades)
