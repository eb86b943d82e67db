"""Swaps whose legs have their own terms: the basis swap and the cross-currency swap."""

import functools
from dataclasses import dataclass
from typing import Any

from gtfk import InputError
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.periods import Kind, LegTerms, Reset
from gtfk_mc._products.trade import Scheduled, in_step

_SIDES = "pay", "receive"


@dataclass(frozen=True, kw_only=True)
class _TwoLegs(Scheduled):
    pay_months: int | str = 3
    pay_spread: float = 0.0
    pay_day_count: str = INDEX_DAY_COUNT
    pay_index: str | None = None
    pay_overnight: bool = False
    receive_months: int | str = 3
    receive_spread: float = 0.0
    receive_day_count: str = INDEX_DAY_COUNT
    receive_index: str | None = None
    receive_overnight: bool = False
    payment_lag: int = 0

    def _term(self, side: str, name: str) -> Any:
        """That of one leg, or else that of both, or else None."""
        return getattr(self, f"{side}_{name}", getattr(self, name, None))

    def _index(self, side: str, currency: str | None, market: Market) -> LinkedIndex:
        name, months, overnight = (self._term(side, x) for x in ("index", "months", "overnight"))
        return self._link(market, name, currency, months, overnight)

    def _legs(self, market: Market) -> list[LegTerms]:
        legs, indices = [], iter(self._indices(market))
        for side, sign in zip(_SIDES, (-1, 1), strict=True):
            term = functools.partial(self._term, side)
            index = next(indices) if term("rate") is None else None
            currency, rate = (index.currency, "spread") if index else (term("currency"), "rate")
            terms = currency, sign * term("notional"), term("months"), term(rate), term("day_count")
            kind: Kind = "floating" if index else "fixed"
            legs.append(self._leg(kind, *terms, index, term("exchanges") or "none"))
        return in_step(*legs)


@dataclass(frozen=True, kw_only=True)
class BasisSwap(_TwoLegs):
    """We pay one floating leg and receive another. Each is as a `Swap`'s.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    start, end
        The schedule's dates before adjustment. `end` may be a tenor from `start`.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    roll
        "modified_following", "following", "modified_preceding", "preceding" or "unadjusted"; or
        "imm", for periods that end on third Wednesdays.
    stub
        "short_front", "long_front", "short_back" or "long_back".
    end_of_month
        Whether periods stay on month ends.
    fixing_lag
        Business days from a term rate's fixing to its period: by default the index's, or 0.
    pay_months, receive_months
        The length of each leg's periods: months, or a tenor such as "28D".
    pay_spread, receive_spread
        Added to each floating rate.
    pay_day_count, receive_day_count
        By default the index's, or else ACT/365F.
    pay_index, receive_index
        Each floating leg's index, as for a `Swap`.
    pay_overnight, receive_overnight
        Whether each leg compounds an overnight rate.
    payment_lag
        Business days from a period's end to its payment.
    notional
        Above 0.
    currency
        By default that of a leg's known index, or else the base currency.
    notional_steps
        A dict from dates to the notional from then on. A step waits for the next period if all
        legs start that on one day.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    notional: float
    currency: str | None = None
    notional_steps: Any = ()

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        currency = self.currency
        if currency is None:
            # One known index settles the currency of both legs.
            named = (self._index(x, None, market) for x in _SIDES if self._term(x, "index"))
            currency = next((each.currency for each in named if each.conventions), None)
        return tuple(self._index(side, currency, market) for side in _SIDES)


@dataclass(frozen=True, kw_only=True)
class CrossCurrencySwap(_TwoLegs):
    """We pay a leg in one currency, and receive a leg in another.

    Notionals are exchanged at the start and back at the end, unless `exchanges` says otherwise.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    start, end
        The schedule's dates before adjustment. `end` may be a tenor from `start`.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    roll
        "modified_following", "following", "modified_preceding", "preceding" or "unadjusted"; or
        "imm", for periods that end on third Wednesdays.
    stub
        "short_front", "long_front", "short_back" or "long_back".
    end_of_month
        Whether periods stay on month ends.
    fixing_lag
        Business days from a term rate's fixing to its period: by default the index's, or 0.
    pay_months, receive_months
        The length of each leg's periods: months, or a tenor such as "28D".
    pay_spread, receive_spread
        Added to each floating rate.
    pay_day_count, receive_day_count
        By default the index's, or else ACT/365F.
    pay_index, receive_index
        Each floating leg's index, as for a `Swap`.
    pay_overnight, receive_overnight
        Whether each leg compounds an overnight rate.
    payment_lag
        Business days from a period's end to its payment.
    pay_currency, receive_currency
        Each leg's currency.
    pay_notional, receive_notional
        Each in its own currency, and above 0.
    pay_rate, receive_rate
        Each leg's fixed rate. A leg without one floats.
    exchanges
        When the notionals change hands: "both", "start", "end" or "none".
    resets
        "pay" or "receive": a floating leg whose notional, from its second period on, is what the
        other's is then worth.
    reset_lag
        Business days from the exchange rate's fixing to that period.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    pay_currency: str
    pay_notional: float
    pay_rate: float | None = None
    receive_currency: str
    receive_notional: float
    receive_rate: float | None = None
    exchanges: str = "both"
    resets: str | None = None
    reset_lag: int = 2

    def _validate(self) -> None:
        super()._validate()
        for side in _SIDES:
            floating = any(self._term(side, name) for name in ("spread", "index", "overnight"))
            if floating and self._term(side, "rate") is not None:
                raise InputError(
                    f"{side}_rate makes the leg fixed: drop its spread, index and overnight"
                )
        if self.resets and self._term(self.resets, "rate") is not None:
            raise InputError(f"the leg that resets must float: drop {self.resets}_rate")

    def _legs(self, market: Market) -> list[LegTerms]:
        legs = super()._legs(market)
        if self.resets:
            other = legs[1 - (own := _SIDES.index(self.resets))]
            reset = Reset(other.style.currency, abs(other.notional), self.reset_lag)
            legs[own] = legs[own]._replace(reset=reset)
        return legs

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        floating = (side for side in _SIDES if self._term(side, "rate") is None)
        return tuple(self._index(side, self._term(side, "currency"), market) for side in floating)
