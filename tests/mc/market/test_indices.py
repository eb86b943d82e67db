"""Legs on known indices, whose conventions and values are QuantLib's."""

import copy
import dataclasses
import datetime
import pickle

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from gtfk_mc._calibration.black import Strip
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.days import day_of
from gtfk_mc._products.legs import annuities_and_forwards, variance_times
from mc.risk.test_risk import gaps
from quantlib_peer import to_ql
from support import CURVE, HAZARDS, TODAY, day, market, swap, value

SIZE, DISCOUNT, FORWARD = 1e8, 0.04, 0.045
COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
CALENDARS = {
    "none": ql.NullCalendar(),
    "TARGET": ql.TARGET(),
    "US-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "Japan+US-SOFR": ql.JointCalendar(ql.Japan(), ql.UnitedStates(ql.UnitedStates.SOFR)),
}
OVERNIGHT = {
    "SOFR": ql.Sofr,
    "Fed funds": ql.FedFunds,
    "€STR": ql.Estr,
    "EONIA": ql.Eonia,
    "SONIA": ql.Sonia,
    "TONA": ql.Tonar,
    "SARON": ql.Saron,
    "CORRA": ql.Corra,
    "AONIA": ql.Aonia,
}
TERM = {
    "EUR-EURIBOR-6M": ql.Euribor,
    "USD-LIBOR-6M": ql.USDLibor,
    "GBP-LIBOR-6M": ql.GBPLibor,
    "JPY-LIBOR-6M": ql.JPYLibor,
    "CHF-LIBOR-6M": ql.CHFLibor,
    "EUR-LIBOR-6M": ql.EURLibor,
}


class World:
    """One index with a year of made-up fixings on exactly its own days, here and in QuantLib."""

    def __init__(self, name, asof=TODAY, todays=False):
        today = ql.Settings.instance().evaluationDate = to_ql(asof)
        self.name, self.asof = name, asof
        self.discount, forward = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
            for rate in (DISCOUNT, FORWARD)
        )
        self.index = (
            TERM[name](ql.Period("6M"), forward) if name in TERM else OVERNIGHT[name](forward)
        )
        self.index.clearFixings()
        days = self.index.fixingCalendar().businessDayList(today - 380, today - (not todays))
        rates = np.random.default_rng(0).uniform(0.01, 0.07, len(days)).tolist()
        self.index.addFixings(days, rates)
        self.fixings = {each.to_date(): rate for each, rate in zip(days, rates, strict=True)}
        self.currency = self.index.currency().code()

    def valued(self, trades, fixings=None, **others):
        """The base currency is another, so that a trade must take its index's."""
        flat = gtfk.Curve.flat
        ours = mc.Market(
            asof=self.asof,
            currency="XXX",
            rates={"XXX": flat(0.0), self.currency: flat(DISCOUNT)},
            fx={self.currency: mc.Fx(1.0, 0.0)},
            counterparties={"A": mc.Credit(HAZARDS, 0.4)},
            fixings={self.name: self.fixings if fixings is None else fixings},
            projections={self.name: flat(FORWARD)},
            **others,
        )
        dates = [self.asof + datetime.timedelta(500)]
        return mc.xva(
            ours, mc.NettingSet("set", "A", trades), paths=2, dates=dates, default_time="dates"
        )

    def swap(self, start, id="S", **terms):
        usual = {"notional": SIZE, "end": "1Y", "fixed_rate": 0.0, "float_months": 6}
        return swap(id, start=start, spread=0.002, **usual | {"index": self.name} | terms)

    def leg(self, start, calendar="none", day_count=None):
        dates = [
            CALENDARS[calendar].advance(to_ql(start), k, ql.Months, ql.ModifiedFollowing)
            for k in (0, 6, 12)
        ]
        count = COUNTS.get(day_count) or self.index.dayCounter()
        make = ql.IborLeg if self.name in TERM else ql.OvernightLeg
        return make([SIZE], ql.Schedule(dates), self.index, count, ql.Unadjusted, spreads=[0.002])

    def worth(self, leg):
        return ql.CashFlows.npv(leg, self.discount, False)


def npv_of(result):
    assert result.warnings == ()
    return result.npv


@pytest.mark.parametrize("name", [*OVERNIGHT, *TERM])
def test_the_catalogue_is_quantlibs(peer, name):
    world = World(name)
    everywhere = market(
        foreign=dict.fromkeys({world.currency} - {"EUR"}, CURVE),
        fx={x: mc.Fx(1.0, 0.1) for x in {world.currency} - {"EUR"}},
    )
    ours, theirs = everywhere._index_table.link(name, None, 6, False).conventions, world.index
    assert (ours.currency, ours.fixing_lag) == (world.currency, theirs.fixingDays())
    assert (COUNTS[ours.day_count], ours.overnight) == (theirs.dayCounter(), name in OVERNIGHT)
    offsets = np.arange(-4000, 2000)
    days = day_of(TODAY) + offsets
    expected = [theirs.isValidFixingDate(to_ql(day(k))) for k in offsets.tolist()]
    assert (adjust(days, ours.calendar, "following") == days).tolist() == expected

    # Every term is left out. The periods start and end on open days of all the calendars.
    start = datetime.date(2024, 9, 10)
    assert npv_of(world.valued([world.swap(start)])) == pytest.approx(
        world.worth(world.leg(start)), abs=1e-4
    )


@pytest.mark.parametrize("todays", [False, True])
@pytest.mark.parametrize("asof", ["2024-08-30", "2024-08-31", "2024-09-02", "2025-01-02"])
def test_overnight_coupons_around_holidays(peer, asof, todays):
    """Periods start and end on, and next to, the as-of date and the index's holidays."""
    world = World("SOFR", today := datetime.date.fromisoformat(asof), todays)
    offsets = (*range(-187, -179), -40, *range(-5, 5))
    cases = [(today + datetime.timedelta(k), calendar) for k in offsets for calendar in CALENDARS]
    trades = [world.swap(start, k, calendar=calendar) for k, (start, calendar) in enumerate(cases)]
    found = world.valued(trades)
    assert found.warnings == ()
    for case, npv in zip(cases, found.netting_sets["set"].trade_npv.values(), strict=True):
        # At a date on a future holiday QuantLib splits the forward by simple interest, and we by
        # the curve. One wrong day's fixing would be worth thousands.
        allowed = 1e-4 if "SOFR" in case[1] else 10
        assert npv == pytest.approx(world.worth(world.leg(*case)), abs=allowed), case


@pytest.mark.parametrize("name", ["SOFR", "SONIA", "EUR-EURIBOR-6M"])
@pytest.mark.parametrize("day_count", COUNTS)
def test_a_given_day_count_accrues_the_indexs_rate(peer, name, day_count):
    world, start = World(name), datetime.date(2024, 9, 10)
    found = npv_of(world.valued([world.swap(start, float_day_count=day_count)]))
    assert found == pytest.approx(world.worth(world.leg(start, day_count=day_count)), abs=1e-4)


def test_caps_and_fras_in_another_day_count_than_their_index(peer):
    world, start = World("EUR-EURIBOR-6M"), datetime.date(2024, 9, 10)
    terms = {"id": "T", "notional": SIZE, "index": world.name}
    cap = mc.Cap(
        start=start, end="1Y", float_months=6, float_day_count="30E/360", strike=0.01, **terms
    )
    coupons = list(map(ql.as_floating_rate_coupon, world.leg(start, day_count="30E/360")))
    payoffs = [SIZE * x.accrualPeriod() * max(x.indexFixing() - 0.01, 0) for x in coupons]
    expected = np.dot(payoffs, [world.discount.discount(x.date()) for x in coupons])
    assert npv_of(world.valued([cap])) == pytest.approx(expected, abs=1e-3)

    fra = mc.Fra(
        start="2025-03-10", end="6M", side="payer", fixed_rate=0.01, day_count="30E/360", **terms
    )
    rate, discount = coupons[1].indexFixing(), world.discount.discount(ql.Date(10, 3, 2025))
    expected = SIZE * 0.5 * (rate - 0.01) / (1 + 0.5 * rate) * discount
    assert npv_of(world.valued([fra])) == pytest.approx(expected, abs=1e-4)


def test_term_rates_fix_on_the_indexs_calendar_and_a_given_lag_wins(peer):
    # London is closed on 26 August, and TARGET is not.
    world, start = World("USD-LIBOR-6M"), datetime.date(2024, 8, 27)
    trade = world.swap(start, calendar="TARGET")
    expected = world.worth(world.leg(start, "TARGET"))
    assert npv_of(world.valued([trade])) == pytest.approx(expected, abs=1e-4)
    gap = world.fixings[start] - world.fixings[datetime.date(2024, 8, 22)]
    expected += SIZE * gap * 184 / 360 * world.discount.discount(ql.Date(27, 2, 2025))
    at_once = dataclasses.replace(trade, fixing_lag=0)
    assert npv_of(world.valued([at_once])) == pytest.approx(expected, abs=1e-4)


def test_terms_stay_left_out_in_copies(peer):
    world = World("EUR-EURIBOR-6M")
    trade = world.swap(datetime.date(2024, 9, 10))
    assert (trade.float_day_count, trade.fixing_lag) == ("ACT/365F", 0)
    expected = world.valued([trade]).npv
    rebuilt = mc.Swap(**dataclasses.asdict(trade))
    for other in (pickle.loads(pickle.dumps(trade)), copy.deepcopy(trade), rebuilt):
        assert world.valued([dataclasses.replace(other, id="T")]).npv == expected


def test_every_kind_of_leg_on_an_overnight_index_compounds(peer):
    world, start = World("€STR"), datetime.date(2024, 9, 10)
    leg, end = world.worth(world.leg(start)), world.discount.discount(ql.Date(10, 9, 2025))
    dates = {"id": "T", "start": start, "end": "1Y"}
    receive = {"receive_index": "ESTR", "receive_months": 6, "receive_spread": 0.002}
    bond = mc.Bond(notional=SIZE, months=6, spread=0.002, index="EUR-ON", **dates)
    assert npv_of(world.valued([bond])) == pytest.approx(leg + SIZE * end)
    sizes = {"pay_notional": SIZE, "receive_notional": SIZE, "pay_rate": 0.0}
    cross = mc.CrossCurrencySwap(
        pay_currency="XXX", receive_currency="EUR", **sizes, **receive, **dates
    )
    assert npv_of(world.valued([cross])) == pytest.approx(leg + SIZE * (end - 1))
    basis = mc.BasisSwap(notional=SIZE, pay_overnight=True, pay_months=6, **receive, **dates)
    spreads = ql.FixedRateLeg(
        ql.Schedule([to_ql(start) + ql.Period(k, ql.Months) for k in (0, 6, 12)]),
        ql.Actual360(),
        [SIZE],
        [0.002],
    )
    assert npv_of(world.valued([basis])) == pytest.approx(world.worth(spreads))

    later = datetime.date(2025, 3, 10)
    option = mc.Swaption(**dataclasses.asdict(world.swap(later)))
    assert npv_of(world.valued([option])) == pytest.approx(world.worth(world.leg(later)))
    fra = mc.Fra(
        id="F", start=start, end="6M", side="payer", notional=SIZE, fixed_rate=-0.002, index="ESTR"
    )
    found = world.valued([fra])
    assert found.npv == pytest.approx(world.worth(world.leg(start)[:1]))
    assert "valued as a swap of one period" in found.warnings[0]


@pytest.mark.parametrize(("kind", "side"), [(mc.Cap, 1), (mc.Floor, -1)])
@pytest.mark.parametrize("strike", [0.02, 0.06])
def test_an_overnight_caplet_whose_rate_is_known(peer, kind, side, strike):
    world, start = World("SOFR", todays=True), datetime.date(2024, 7, 16)
    terms = {"notional": SIZE, "float_months": 6, "index": "SOFR", "strike": strike}
    coupon = ql.as_floating_rate_coupon(world.leg(start)[0])
    payoff = SIZE * coupon.accrualPeriod() * max(side * (coupon.rate() - 0.002 - strike), 0)
    found = world.valued([kind(id="C", start=start, end="6M", **terms)]).npv
    assert found == pytest.approx(payoff * world.discount.discount(coupon.date()), abs=1e-4)


def test_a_compounded_caplets_quoted_volatility_is_quantlibs(peer):
    world, start, vol = World("SOFR"), datetime.date(2025, 3, 10), 0.01
    surface = ql.ConstantOptionletVolatility(
        to_ql(TODAY), ql.NullCalendar(), ql.Following, vol, ql.Actual365Fixed(), ql.Normal
    )
    pricer = ql.BlackCompoundingOvernightIndexedCouponPricer(
        ql.OptionletVolatilityStructureHandle(surface)
    )
    expected = 0.0
    for flow in world.leg(start):
        coupon = ql.as_overnight_indexed_coupon(flow)
        capped = ql.CappedFlooredOvernightIndexedCoupon(coupon, 0.045 + 0.002)
        capped.setPricer(pricer)
        expected += (coupon.amount() - capped.amount()) * world.discount.discount(coupon.date())
    flat = gtfk.Curve.flat
    ours = dataclasses.replace(
        market(), currency="USD", rates={"USD": flat(DISCOUNT)}, projections={"SOFR": flat(FORWARD)}
    )
    terms = {"notional": 1.0, "strike": 0.045, "float_months": 6, "index": "SOFR"}
    (leg,) = mc.Cap(id="C", start=start, end="1Y", **terms)._legs(ours)
    strip = Strip(variance_times(leg, ours), *annuities_and_forwards(leg, ours), 0.045, 1.0, None)
    # QuantLib ends the period on its last fixing, a day before its end.
    assert SIZE * strip.price(vol) == pytest.approx(expected, rel=3e-3)


def test_fixings_for_every_calendar_day(peer):
    world, start = World("SOFR"), datetime.date(2024, 9, 10)
    every_day = {day(-k): 0.09 for k in range(1, 200)} | world.fixings
    found = npv_of(world.valued([world.swap(start)], every_day))
    assert found == pytest.approx(world.worth(world.leg(start)), abs=1e-4)


@pytest.mark.parametrize(
    ("calendar", "start"), [("Japan+US-SOFR", "2024-09-10"), ("none", "2024-09-14")]
)
def test_fixings_on_the_trades_days_only(peer, calendar, start):
    world, start = World("SOFR"), datetime.date.fromisoformat(start)
    days = CALENDARS[calendar].businessDayList(to_ql(start), to_ql(day(-1)))
    trades = [world.swap(start, name, calendar=calendar) for name in "AB"]
    found = world.valued(trades, {each.to_date(): 0.05 for each in days})
    assert found.npv == world.valued(trades, dict.fromkeys(world.fixings, 0.05)).npv
    assert ["only on the trades' own business days" in each for each in found.warnings] == [True]


def test_a_missing_overnight_fixing_is_not_guessed(peer):
    world = World("SOFR")
    del world.fixings[datetime.date(2024, 12, 31)]
    with pytest.raises(gtfk.InputError, match="trade S needs the SOFR fixing of 2024-12-31"):
        world.valued([world.swap(day(-50))])


@pytest.mark.parametrize(("offset", "source"), [(-30, "the day that"), (1, "today's curve")])
def test_term_fixings_given_without_the_indexs_lag(peer, offset, source):
    world, given = World("EUR-EURIBOR-6M"), {day(-30): 0.05}
    trades = [world.swap(day(offset), name) for name in "AB"]
    found = world.valued(trades, given)
    unlagged = [dataclasses.replace(trade, fixing_lag=0) for trade in trades]
    assert found.npv == npv_of(world.valued(unlagged, given))
    assert [source in each for each in found.warnings] == [True]
    with pytest.raises(gtfk.InputError, match="needs the EUR-EURIBOR-6M fixing of 2024-12-16"):
        world.valued([world.swap(day(-28), calendar="TARGET")], {})


def test_a_european_swaption_expires_on_its_indexs_fixing_date():
    world = market(gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01))
    terms = {"id": "O", "side": "payer", "notional": 1e6, "fixed_rate": 0.03, "end": "5Y"}
    option = mc.Swaption(start="2025-04-22", index="Euribor3M", **terms)
    dated = dataclasses.replace(option, exercise_dates=["2025-04-16"])
    assert value(world, [option], paths=2).npv == value(world, [dated], paths=2).npv
    tomorrows = mc.NettingSet("set", "A", [mc.Swaption(start=day(1), index="Euribor3M", **terms)])
    assert "taken to expire today" in mc.xva(world, tomorrows, paths=2).warnings[0]


def test_a_users_own_index(peer):
    world, start = World("SOFR"), datetime.date(2024, 9, 10)
    expected, world.name = world.worth(world.leg(start)), "My rate"
    own = mc.Index(currency="USD", calendar="us sofr", day_count="Actual/360", overnight=True)
    found = world.valued([world.swap(start, index="MY-RATE")], indices={"my_rate": own})
    assert npv_of(found) == pytest.approx(expected, abs=1e-4)
    # Left undefined, it takes the trade's terms, and loses no fixing on the trade's holidays.
    terms = {"currency": "USD", "float_day_count": "ACT/360", "calendar": "Japan+US-SOFR"}
    found = world.valued([world.swap(start, overnight=True, **terms)])
    assert npv_of(found) == pytest.approx(expected, abs=1e-4)


def test_a_given_fixing_takes_its_days_off_the_paths_and_the_risk():
    """Friday's fixing holds until Monday, so a coupon that ends then is a known payment."""
    friday, rates = day(2), gtfk.FittedModel.hull_white(CURVE, 0.03, 0.02)
    fixings = {"ESTR": {day(k): 0.05 for k in range(-30, 3)}}
    world = dataclasses.replace(market(rates), asof=friday, fixings=fixings)
    terms = {"start": day(-2), "fixed_rate": 0.0, "index": "ESTR", "notional": SIZE}
    amount = SIZE * ((1 + 0.05 / 360) ** 4 * (1 + 0.15 / 360) - 1)
    books = [
        mc.NettingSet("set", "A", [trade])
        for trade in (swap(end=day(5), **terms), mc.Cashflow(id="S", amount=amount, date=day(5)))
    ]
    options = {"paths": 4096, "dates": [day(3), day(4)]}
    found, expected = (mc.risk(world, book, kinds=["zero_rate"], **options) for book in books)
    assert found.xva.netting_sets["set"].pfe == pytest.approx(expected.xva.netting_sets["set"].pfe)
    assert found.sensitivities[0].cva == pytest.approx(expected.sensitivities[0].cva)

    longer = swap(end="1M", **terms | {"index": "EUR-ON", "float_day_count": "30E/360"})
    world = dataclasses.replace(world, projections={"€STR": gtfk.Curve.flat(0.03)})
    book = mc.NettingSet("set", "A", [longer])
    ((gap, _, largest),) = gaps(world, book, ["zero_rate"], paths=4096, dates="2D")
    assert gap.shape[0] > 1
    assert (gap <= 1e-3 * largest + 1e-9).all()


@pytest.mark.parametrize(("amount", "mta"), [(3e4, 0), (-2e4, 5e3)])
def test_the_risk_of_an_independent_amount_under_isdas_rule(amount, mta):
    world = market(gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01), ours=HAZARDS)
    csa = mc.Csa(threshold=1e4, mta=mta, independent_amount=amount, independent_amount_rule="isda")
    book = mc.NettingSet("set", "A", [swap(end="3Y")], csa)
    ((gap, error, largest),) = gaps(world, book, ["zero_rate"], paths=2**14, dates="6M")
    assert (gap <= 4 * error + 0.005 * largest + 1e-9).all()
