"""The quotes that discount and projection curves are built from, and their conventions."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_kernels import number, whole_number
from gtfk_mc._basics.names import Choices, flag, label, unknown
from gtfk_mc._dates.calendars import calendar_name
from gtfk_mc._dates.day_counts import DAY_COUNTS
from gtfk_mc._dates.days import DateLike
from gtfk_mc._dates.schedule import period_length
from gtfk_mc._market.index import BUILT_IN, INDEX_DATA, Index
from gtfk_mc._market.index_names import spelling_of
from gtfk_mc._market.market import decimal_rate

TWO_INDICES = "basis_swap", "cross_currency_basis"
_KINDS = Choices("deposit", "swap", "ois", "par_bond", "fra", "future", "fx_swap", *TWO_INDICES)
_LEGS = Choices("index", "other_index")
_ONLY_FOR = {
    "payment_lag": ("swap", "ois", *TWO_INDICES),
    **dict.fromkeys(("other_index", "other_months", "spread_on"), TWO_INDICES),
    "convexity": ("future",),
    "inverted": ("fx_swap",),
    "resets": ("cross_currency_basis",),
}
_USUAL = {"float_months": 3, "calendar": "none", "spot_lag": 0, "payment_lag": 0}


class QuotedIndex(NamedTuple):
    """An index, its tenor in months if its name has one, and the terms of swaps on it."""

    conventions: Index
    months: int | None
    swaps: dict[str, Any]

    @classmethod
    def named(cls, name: str, defined: Mapping[str, Index]) -> "QuotedIndex":
        spelling = spelling_of(label("index", name))
        own = [each for known, each in defined.items() if spelling_of(known).key == spelling.key]
        if not (own or spelling.family in BUILT_IN):
            error = unknown("index", name, [*BUILT_IN, *defined])
            raise InputError(f"{error}; or define it, or state the quote's conventions without it")
        months = int(spelling.tenor[:-1]) if spelling.tenor.endswith("M") else None
        if own:
            return cls(own[0], months, {"spot_lag": 2} if own[0].overnight else {})
        return cls(BUILT_IN[spelling.family], months, INDEX_DATA["swaps"][spelling.family])

    def terms(self, kind: str) -> dict[str, Any]:
        """Those that a quote of this kind leaves out."""
        index = self.conventions
        terms = {"calendar": index.calendar, "day_count": index.day_count}
        terms |= {"spot_lag": index.fixing_lag, "float_months": self.months or 3}  # type: ignore[dict-item]
        is_swap = kind in _ONLY_FOR["payment_lag"]
        taken = [*["calendar", "payment_lag"] * is_swap, "spot_lag"]
        taken += ["day_count", "fixed_months"] * (kind in ("swap", "ois"))
        swaps = {name: value for name, value in self.swaps.items() if name in taken}
        return terms | swaps | {"end_of_month": index.overnight or not is_swap}


@dataclass(frozen=True)
class RateQuote:
    """One quote for `bootstrap_curve`.

    Dates roll modified following, but a deposit of days or weeks rolls following, and a bond or a
    future not at all. With an `index`, the terms that are left out are those usual for it.

    Parameters
    ----------
    type
        "deposit", "fra", "future", a term "swap", an overnight swap ("ois"), a "par_bond" yield,
        a tenor "basis_swap", an "fx_swap" or a "cross_currency_basis" swap.
    maturity
        The last day, or a tenor from the start. A tenor under a week counts business days. Also
        "ON", "TN" or "SN", and a FRA's months such as "1x7".
    rate
        As a decimal. A future's is 1 − price/100, and a basis swap's is its spread. An FX swap's
        is the forward price less the near one.
    day_count
        That of the quoted rate, by default ACT/360. A par bond takes none: it always accrues as a
        share of its coupon period.
    fixed_months
        The months between payments of the quoted rate, or a tenor such as "28D": by default 12,
        and for a par bond 6.
    float_months
        The same for a floating leg, and the length of a future's period: by default 3.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    spot_lag
        Business days from today to the start: by default 0.
    end_of_month
        Whether periods stay on month ends, as for a trade.
    start
        A later first day, or a tenor from spot: that of a meeting-dated swap or a future.
    payment_lag
        Business days from a swap's period to its payment.
    index
        The floating rate of this curve's currency, such as "SOFR" or "EUR-EURIBOR-6M".
    other_index, other_months
        Those of a basis swap's other leg. Across currencies, that is the base currency's.
    spread_on
        "index" or "other_index". By default a tenor basis is on the shorter rate, and a
        cross-currency basis on `index`.
    resets
        Whether the notional of the cross-currency leg without the spread resets each period.
    convexity
        A future's rate less the forward. By default it is the model's.
    inverted
        Whether FX points are on the price of the base currency in this one, as USD/JPY's are for
        a yen curve. Otherwise they are on this currency's price.
    indices
        The definitions of indices that are not built in, by name.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    type: str
    maturity: DateLike
    rate: float
    _: KW_ONLY
    day_count: str | None = None
    fixed_months: Any = None
    float_months: Any = None
    calendar: Any = None
    spot_lag: Any = None
    end_of_month: Any = None
    start: DateLike | None = None
    payment_lag: Any = None
    index: str | None = None
    other_index: str | None = None
    other_months: Any = None
    spread_on: str | None = None
    resets: bool = False
    convexity: float | None = None
    inverted: bool = False
    indices: Any = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        kind = _KINDS("type", self.type)
        for name, kinds in _ONLY_FOR.items():
            if getattr(self, name) and kind not in kinds:
                raise InputError(f"{name} does not apply to a {kind}: drop it")
        is_bond = kind == "par_bond"
        if is_bond and self.day_count:
            raise InputError("a par_bond accrues as a share of its coupon period: drop day_count")
        terms = _USUAL | {"day_count": "ACT/360", "end_of_month": False} | self._by_index(kind)
        terms |= {name: x for name, x in vars(self).items() if x is not None}
        months = terms.get("fixed_months") or (6 if is_bond else 12)
        vars(self).update(
            type=kind,
            rate=(number if kind == "fx_swap" else decimal_rate)("rate", self.rate),
            day_count=None if is_bond else DAY_COUNTS("day_count", terms["day_count"] or "ACT/360"),
            fixed_months=period_length("fixed_months", months, in_days=not is_bond),
            float_months=period_length("float_months", terms["float_months"]),
            calendar=calendar_name("calendar", terms["calendar"]),
            spot_lag=whole_number("spot_lag", terms["spot_lag"], 0, 30),
            payment_lag=whole_number("payment_lag", terms["payment_lag"], 0, 30),
            end_of_month=flag("end_of_month", terms["end_of_month"]),
            other_months=self.other_months and period_length("other_months", self.other_months),
            spread_on=self.spread_on and _LEGS("spread_on", self.spread_on),
            resets=flag("resets", self.resets),
            inverted=flag("inverted", self.inverted),
        )
        if self.convexity is not None:
            decimal_rate("convexity", self.convexity, 0.02)

    def _index(self, name: str | None) -> QuotedIndex:
        if name is None:
            raise InputError(f"a {self.type} needs an index and an other_index: add them")
        return QuotedIndex.named(name, self.indices or {})

    def _by_index(self, kind: str) -> dict[str, Any]:
        if self.index is None and kind not in TWO_INDICES:
            return {}
        if kind in ("par_bond", "fx_swap"):
            raise InputError(f"index does not apply to a {kind}: drop it")
        index = self._index(self.index)
        terms, is_overnight = index.terms(kind), index.conventions.overnight
        if kind in ("swap", "ois") and is_overnight != (kind == "ois"):
            raise InputError(
                f"a swap on {self.index} has the type {'ois' if is_overnight else 'swap'}"
            )
        if kind in ("swap", *TWO_INDICES) and not (
            is_overnight or index.months or self.float_months
        ):
            raise InputError(f"{self.index} has no tenor: write it like {self.index}-6M")
        if kind in TWO_INDICES:
            other = self._index(self.other_index).terms(kind)
            terms["calendar"] += f"+{other['calendar']}"
            terms |= {x: max(terms.get(x, 0), other.get(x, 0)) for x in ("spot_lag", "payment_lag")}
        return terms
