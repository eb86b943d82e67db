"""Random trades, each with the flows that QuantLib finds for the same terms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

import gtfk_mc as mc
from sweeps import peer
from sweeps.conventions import CALENDAR_OF, DAY_COUNTS, INDICES, calendar_of, is_overnight
from sweeps.draws import Draws
from sweeps.markets import REFERENCE, World
from sweeps.peer import Dates, Flow, today

# Every notional is worth this in the base currency.
NOTIONAL = 1e7
SIDES, POSITIONS = {1: "payer", -1: "receiver"}, {1: "long", -1: "short"}


class Deal(NamedTuple):
    trade: Any
    flows: list[Flow]
    npv: float


def _deal(trade: mc.Trade, flows: list[Flow]) -> Deal:
    return Deal(trade, flows, sum(flow.value for flow in flows))


class Desk:
    """It deals near the market, and has dealt for years: many trades are seasoned."""

    def __init__(self, draws: Draws, world: World) -> None:
        self.draws, self.world = draws, world

    def currency(self) -> str:
        return self.world.currencies[self.draws.chance(0.3)]

    def notional(self, currency: str) -> float:
        return NOTIONAL / self.world.spot(currency)

    def index(self, currency: str, name: str | None = None) -> tuple[str, ql.IborIndex, int]:
        """With the months of a leg on it."""
        name = name or self.draws.choice(list(INDICES[currency]))
        index = self.world.indices[name]
        months = self.draws.choice([3, 6, 12]) if is_overnight(index) else index.tenor().length()
        return name, index, months

    def calendar(self, *currencies: str) -> str:
        names = {CALENDAR_OF[currency] for currency in currencies}
        return "+".join(sorted(names | {"UK"} if self.draws.chance(0.2) else names))

    def dates(self, *currencies: str, start: ql.Date | None = None) -> Dates:
        draws, calendar = self.draws, self.calendar(*currencies)
        if start is None:
            seasoned = today() - draws.randrange(1, 1500)
            anniversary = today() - ql.Period(draws.randint(1, 3), ql.Years) + draws.randint(-3, 3)
            starts = seasoned, ql.Date.endOfMonth(seasoned), anniversary
            start = draws.choice([*starts, today() + 2, today() + draws.randrange(360)])
        start = calendar_of(calendar).adjust(start, ql.ModifiedFollowing)
        passed = (today() - start) // 365
        term = max(passed + draws.randint(1, self.world.horizon), 1)
        if draws.chance(0.7):
            return Dates(start, f"{term}Y", calendar, end_of_month=draws.chance(0.5))
        end = start + ql.Period(term, ql.Years) + draws.randrange(10, 80)
        roll = draws.choice(["modified_following", "following"])
        return Dates(start, end, calendar, roll, draws.choice(["short_front", "short_back"]))

    def rate(self, currency: str, dates: Dates, width: float = 0.015) -> float:
        """At the par rate, or up to `width` from it."""
        curve, ends = self.world.pricer(currency).discount, list(dates.schedule(12))
        terms = max(ends[0], today()), max(ends[-1], today() + 30), ql.Actual365Fixed()
        par = curve.forwardRate(*terms, ql.Compounded, ql.Annual).rate()
        return round(par + self.draws.uniform(-width, width) * self.draws.chance(0.7), 5)

    def spread(self) -> float:
        return round(self.draws.uniform(-0.002, 0.005), 5) * self.draws.chance(0.4)

    def date(self) -> ql.Date:
        return today() + round(self.draws.log_uniform(40, 365 * self.world.horizon))

    def swap(self, currency: str | None = None, dates: Dates | None = None) -> Deal:
        """On given `dates` it is a plain one, as under a swaption."""
        draws, currency, plain = self.draws, currency or self.currency(), dates is not None
        (name, index, months), dates = self.index(currency), dates or self.dates(currency)
        fixed_months = draws.choice([max(months, 6), 12])
        fixed, floating = dates.schedule(fixed_months), dates.schedule(months)
        side, notional, day_count = (
            draws.sign(),
            self.notional(currency),
            draws.choice([*DAY_COUNTS]),
        )
        rate, spread = self.rate(currency, dates), self.spread()
        lag = 0 if plain else draws.choice([0, 1, 2] if is_overnight(index) else [0, 0, 0, 2])
        steps = {}
        if not plain and draws.chance(0.25):
            starts = list(fixed)[1:-1]
            steps = {day: notional * (1 - k / len(fixed)) for k, day in enumerate(starts, start=1)}

        def notionals(schedule: ql.Schedule) -> list[float]:
            sizes = [notional]
            for day in list(schedule)[1:-1]:
                sizes.append(steps.get(day, sizes[-1]))
            return sizes

        trade = mc.Swap(
            id="swap",
            side=SIDES[side],
            notional=notional,
            fixed_rate=rate,
            fixed_months=fixed_months,
            fixed_day_count=day_count,
            index=name,
            float_months=months,
            spread=spread,
            payment_lag=lag,
            notional_steps={day.to_date(): size for day, size in steps.items()},
            **dates.keywords,
        )
        pricer = self.world.pricer(currency)
        flows = pricer.floating(floating, notionals(floating), index, spread, lag)
        flows += pricer.fixed(fixed, notionals(fixed), -rate, DAY_COUNTS[day_count], lag)
        return _deal(trade, peer.times(flows, side))

    def _leg(
        self, currency: str, dates: Dates, *, fixed: bool, name: str | None = None
    ) -> tuple[dict[str, Any], list[Flow]]:
        """Its terms, and its coupons with the notional lent and repaid."""
        pricer, notionals = self.world.pricer(currency), [self.notional(currency)]
        if fixed:
            months, day_count = self.draws.choice([6, 12]), self.draws.choice([*DAY_COUNTS])
            rate, schedule = self.rate(currency, dates), dates.schedule(months)
            terms = {"months": months, "rate": rate, "day_count": day_count}
            flows = pricer.fixed(schedule, notionals, rate, DAY_COUNTS[day_count])
        else:
            (name, index, months), spread = self.index(currency, name), self.spread()
            terms = {"months": months, "spread": spread, "index": name}
            flows = pricer.floating(schedule := dates.schedule(months), notionals, index, spread)
        return terms, flows + pricer.principal(schedule, notionals)

    def bond(self, currency: str | None = None, *, receivable: bool = False) -> Deal:
        """A `receivable` is a fixed bond that has started."""
        currency, side = currency or self.currency(), self.draws.sign()
        dates = self.dates(
            currency, start=today() - self.draws.randint(7, 900) if receivable else None
        )
        terms, flows = self._leg(currency, dates, fixed=receivable or self.draws.chance(0.5))
        trade = mc.Bond(
            id="bond",
            position=POSITIONS[side],
            currency=currency,
            notional=self.notional(currency),
            fixed_rate=terms.pop("rate", None),
            **terms,
            **dates.keywords,
        )
        return _deal(trade, peer.times(flows, side))

    def basis_swap(self) -> Deal:
        currency = max(self.world.currencies, key=lambda each: len(INDICES[each]))
        dates, names = self.dates(currency), self.draws.sample(2 * [*INDICES[currency]], 2)
        terms, flows = dates.keywords, []
        for side, sign, name in zip(("pay", "receive"), (-1, 1), names, strict=True):
            own, leg = self._leg(currency, dates, fixed=False, name=name)
            terms |= {f"{side}_{key}": value for key, value in own.items()}
            flows += peer.times(leg, sign)
        return _deal(
            mc.BasisSwap(id="basis swap", notional=self.notional(currency), **terms), flows
        )

    def cross_currency_swap(self) -> Deal:
        currencies = self.draws.sample(self.world.currencies, 2)
        dates = self.dates(*currencies)
        terms, flows = dates.keywords, []
        for side, sign, currency in zip(("pay", "receive"), (-1, 1), currencies, strict=True):
            own, leg = self._leg(currency, dates, fixed=self.draws.chance(0.4))
            own |= {"currency": currency, "notional": self.notional(currency)}
            terms |= {f"{side}_{key}": value for key, value in own.items()}
            flows += peer.times(leg, sign)
        return _deal(mc.CrossCurrencySwap(id="cross-currency swap", **terms), flows)

    def fra(self) -> Deal | None:
        """None if the market has no term rate."""
        terms = [
            (currency, name)
            for currency in self.world.currencies
            for name in list(INDICES[currency])[1:]
        ]
        if not terms:
            return None
        currency, name = self.draws.choice(terms)
        (_, index, months), side = self.index(currency, name), self.draws.sign()
        start = index.fixingCalendar().adjust(today() + round(self.draws.log_uniform(1, 540)))
        dates, notional = Dates(start, f"{months}M", CALENDAR_OF[currency]), self.notional(currency)
        (coupon,) = peer.live_coupons(dates.schedule(months), [notional], index)
        rate, accrual = self.rate(currency, dates), coupon.accrualPeriod()
        settled = side * notional * (coupon.rate() - rate) * accrual / (1 + coupon.rate() * accrual)
        trade = mc.Fra(
            id="FRA",
            side=SIDES[side],
            notional=notional,
            fixed_rate=rate,
            index=name,
            **dates.keywords,
        )
        return _deal(trade, self.world.pricer(currency).payment(start, settled))

    def fx_forward(self) -> Deal:
        buy, sell = map(self.world.pricer, self.draws.sample(self.world.currencies, 2))
        date, calendar = self.date(), self.calendar(*self.world.currencies)
        paid = calendar_of(calendar).adjust(date, ql.ModifiedFollowing)
        bought = buy.payment(paid, self.notional(buy.currency))
        fair = bought[0].value / sell.payment(paid, 1.0)[0].value
        amount = fair * self.draws.uniform(0.9, 1.1)
        trade = mc.FxForward(
            id="FX forward",
            date=date.to_date(),
            calendar=calendar,
            buy_currency=buy.currency,
            buy_amount=self.notional(buy.currency),
            sell_currency=sell.currency,
            sell_amount=amount,
        )
        return _deal(trade, bought + sell.payment(paid, -amount))

    def cashflow(self) -> Deal:
        currency, date = self.currency(), self.date()
        amount = self.draws.sign() * self.notional(currency)
        trade = mc.Cashflow(id="cashflow", date=date.to_date(), amount=amount, currency=currency)
        return _deal(trade, self.world.pricer(currency).payment(date, amount))

    def cds(self) -> Deal:
        currency, side = self.currency(), self.draws.sign()
        tenor = f"{min(self.draws.choice([1, 3, 5, 5, 10]), self.world.horizon)}Y"
        spread, pricer = self.draws.choice([0.01, 0.05]), self.world.pricer(currency)
        credit = self.world.curves[REFERENCE].theirs, self.world.credit(REFERENCE).recovery
        theirs = peer.cds(tenor, spread, *credit, pricer.discount, rebated=False)
        trade = mc.Cds(
            id="CDS",
            reference="reference",
            protection="bought" if side > 0 else "sold",
            notional=self.notional(currency),
            spread=spread,
            end=tenor,
            currency=currency,
        )
        flows = peer.times(peer.cds_flows(theirs, *credit, pricer), side * trade.notional)
        return Deal(trade, flows, side * NOTIONAL * theirs.NPV())

    def linear_deals(self) -> list[Deal]:
        """One of each kind, in a random order."""
        kinds: list[Callable[[], Deal | None]] = [
            *(self.swap, self.basis_swap, self.fra, self.bond),
            *(self.fx_forward, self.cross_currency_swap, self.cashflow, self.cds),
        ]
        return list(filter(None, (kind() for kind in self.draws.sample(kinds, len(kinds)))))

    def csa(self) -> mc.Csa:
        draws = self.draws

        def amount(most: float) -> float:
            return round(NOTIONAL * draws.uniform(0, most) * draws.chance(0.5), -3)

        return mc.Csa(
            threshold=amount(0.03),
            own_threshold=amount(0.03),
            mta=amount(0.002),
            own_mta=amount(0.002),
            independent_amount=draws.sign() * amount(0.005),
            independent_amount_rule=draws.choice(["held", "isda"]),
            mpor_days=draws.choice([7, 14, 14, 28]),
            mpor_flows=draws.choice(["paid", "stopped"]),
            call_every=draws.choice([None, None, "3M"]),
            # Initial margin costs many valuations, so only short books have it.
            initial_margin_quantile=0.99 if self.world.horizon <= 2 else None,
        )
