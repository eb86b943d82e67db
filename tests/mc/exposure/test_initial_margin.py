"""Initial margin, against nested simulations and against the paths' own moves."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy import stats

import gtfk
import gtfk_mc as mc
from closed_forms import hull_white_bond
from daily_paths import Setting, caplet, swaption
from gtfk import Curve, FittedModel, Piecewise
from mc.products.test_every_model import MODELS
from support import CURVE, HAZARDS, day, market, swap, value

HULL_WHITE = FittedModel.hull_white(CURVE, 0.03, 0.01)
MARGINED = mc.Csa(initial_margin_quantile=0.99, mpor_flows="stopped")
OPPOSITES = {"payer": "receiver", "long": "short", "bought": "sold"}
OPPOSITES |= {b: a for a, b in OPPOSITES.items()}


def mirrored(trade):
    if isinstance(trade, mc.BasisSwap):
        months = {"pay_months": trade.receive_months, "receive_months": trade.pay_months}
        return dataclasses.replace(trade, **months)
    if isinstance(trade, mc.Cashflow):
        return dataclasses.replace(trade, amount=-trade.amount)
    name = next(each for each in ("position", "protection", "side") if hasattr(trade, each))
    return dataclasses.replace(trade, **{name: OPPOSITES[getattr(trade, name)]})


def straddle(id, expiry, strike=0.03, **terms):
    return [
        swaption(id + side, expiry, strike, side=side, **terms) for side in ("payer", "receiver")
    ]


def staggered(build, days):
    """Long and short by turns."""
    return [build(each, position=("long", "short")[k % 2]) for k, each in enumerate(days)]


def expiring(expiry, **terms):
    return swaption(f"on {expiry}", expiry, **terms)


def dollars_for_euros(due):
    return [
        mc.Cashflow(id=name, currency=name, amount=amount, date=day(due))
        for name, amount in (("USD", 1e6), ("EUR", -1e6))
    ]


USUAL, PEG = Setting(), Setting(fx_vol=0.0, of_rates=0.3)
RISING, FALLING = (Piecewise([7 / 365, 1], each) for each in ([0.002, 0.02], [0.02, 0.002]))
TWO_DAYS = staggered(expiring, [3, 11])
FLY = [swaption("a", 25, 0.027), swaption("b", 25, notional=2e6, position="short")]
ABROAD = swaption("b", 4, currency="USD", position="short")
TODAYS_BOOKS = {
    "later": (USUAL, [swaption("a", 91)]),
    "at the end": (USUAL, [swaption("a", 14)]),
    "inside": (USUAL, [swaption("a", 7, 0.031)]),
    "cash": (USUAL, [swaption("a", 1, settlement="cash")]),
    "caplet": (USUAL, [caplet(5)]),
    "straddle": (USUAL, straddle("a", 91)),
    "skew": (USUAL, straddle("a", 20, 0.032)),
    "two days": (USUAL, TWO_DAYS),
    "fly": (USUAL, [*FLY, swaption("c", 25, 0.033)]),
    "many exercises": (USUAL, staggered(expiring, range(2, 14))),
    "many caplets": (USUAL, staggered(caplet, range(2, 14))),
    "long period": (Setting(days=60), staggered(expiring, range(5, 60, 7))),
    "rising σ": (Setting(sigma=RISING), [swaption("a", 7, settlement="cash")]),
    "falling σ": (Setting(sigma=FALLING), [swaption("a", 5, settlement="cash")]),
    "σ from 0": (Setting(sigma=Piecewise([4 / 365, 1], [0, 0.01])), [caplet(8)]),
    "fast reversion": (Setting(a=10.0, sigma=Piecewise([1], [0.1])), TWO_DAYS),
    "one day in two currencies": (Setting(of_rates=0.9), [swaption("a", 4), ABROAD]),
    "twin rates": (Setting(of_rates=0.999), [caplet(9), ABROAD]),
    "σ step and FX": (
        Setting(sigma=RISING, fx_vol=0.015, of_dollar=0.8),
        [mc.Cashflow(id="c", currency="USD", amount=1e6, date=day(400))],
    ),
    "short peg": (PEG, dollars_for_euros(15)),
    "peg": (PEG, dollars_for_euros(91)),
    "far foreign": (USUAL, [swaption("a", 30, 0.033, currency="USD")]),
    "two far": (USUAL, [swaption(each, 45, 0.033, currency=each) for each in ("EUR", "USD")]),
}


@pytest.mark.parametrize("mirror", [False, True], ids=["long", "short"])
@pytest.mark.parametrize("name", TODAYS_BOOKS)
def test_todays_margin_against_daily_paths_and_closed_forms(name, mirror):
    setting, trades = TODAYS_BOOKS[name]
    trades = list(map(mirrored, trades)) if mirror else trades
    csa = dataclasses.replace(MARGINED, mpor_days=setting.days)
    found = value(setting.market, trades, csa, dates=[day(90)], paths=2**14).initial_margin[0]

    losses = setting.losses(trades, paths := 200_000)
    error = 4 * math.sqrt(0.01 * 0.99 / paths)
    low, high = np.quantile(losses, [0.99 - error, 0.99 + error])
    # An exercise inside the period is smoothed, which can lose 5 more than the premium.
    assert 0.99 * low < found < 1.01 * high + 5


@pytest.mark.parametrize("trades", [[], [swap(start=day(-800), end="1Y")]], ids=["none", "expired"])
def test_a_set_with_nothing_left_needs_no_margin_until_its_first_trade(trades):
    world = market(HULL_WHITE, funding=mc.Funding(0.01, 0.0))
    options = {"paths": 512, "dates": "1Y"}
    book = mc.NettingSet("set", "A", trades, MARGINED)
    assert value(world, trades, MARGINED, allocate=True).mva == 0
    assert not any(row[4] for row in mc.risk(world, book, **options).select("zero_rate"))
    alone = value(world, [swap("new")], MARGINED, **options).mva
    assert mc.incremental_xva(world, book, swap("new"), **options).mva == pytest.approx(alone)
    assert alone > 0


def check_breaches(folder, world, trades, csa, dates, paths):
    """On each date, a margin 2% higher is breached less often than its quantile says, and one 2%
    lower more often.
    """
    # We post this much, so that the exposure shows every move and every margin.
    csa, posted, exposures = dataclasses.replace(csa, independent_amount=-5e5), 5e5, []
    for each in (csa, dataclasses.replace(csa, initial_margin_quantile=None)):
        value(world, trades, each, dates=dates, paths=paths, cube=folder)
        exposures.append(np.load(folder / "cube.npy")["exposure"][0] - posted)
    moves, margins = exposures[1], exposures[1] - exposures[0]
    tail = 1 - csa.initial_margin_quantile
    error = 4 * math.sqrt(tail * (1 - tail) / paths)
    assert ((moves > 1.02 * margins).mean(axis=0) < tail + error).all()
    assert ((moves > 0.98 * margins).mean(axis=0) > tail - error).all()


LONG = {"end": "5Y", "float_months": 3}
BOOKS = {
    "swap": [swap()],
    "overnight": [swap(end="2Y", overnight=True, float_months=3)],
    "physical": [swaption("a", 101, **LONG), swap(notional=5e4)],
    "bermudan": [swaption("a", 20, exercise_dates=[day(20), day(111), day(385)], **LONG)],
    "hedged": [swaption("a", 130, **LONG), swap(side="receiver", end="5Y", notional=5e5)],
    "foreign": [swaption("a", 105, 0.04, currency="USD", **LONG), swap(end="1Y")],
    "straddles": [
        swaption(side + currency, 150, strike, side=side, currency=currency, **LONG)
        for side in ("payer", "receiver")
        for currency, strike in (("EUR", 0.03), ("USD", 0.04))
    ],
    "cap": [mc.Cap(id="c", notional=1e6, strike=0.022, start=day(15), end="1Y")],
    "compounded": [
        mc.Cap(id="c", notional=1e6, strike=0.02, start=day(15), end="6M", overnight=True)
    ],
    "carry": [
        mc.Cds(id="c", reference="R", protection="sold", notional=1e6, spread=0.01, end="5Y")
    ],
}


@pytest.mark.parametrize("mirror", [False, True], ids=["ours", "theirs"])
@pytest.mark.parametrize("name", BOOKS)
def test_the_margin_is_breached_as_often_as_its_quantile_says(name, mirror, tmp_path):
    """Exercises and fixings fall in the last period."""
    world = market(
        FittedModel.black_karasinski(CURVE, 0.05, 0.35),
        foreign={"USD": FittedModel.garch(Curve.flat(0.04), 0.1, 0.3)},
        fx={"USD": mc.Fx(0.9, 0.15)},
        references={"R": mc.Credit(Curve.flat(0.002), 0.4)},
        correlations={("IR:EUR", "IR:USD"): 0.5, ("IR:USD", "FX:USD"): 0.3},
    )
    trades = list(map(mirrored, BOOKS[name])) if mirror else BOOKS[name]
    check_breaches(tmp_path, world, trades, MARGINED, [day(60), day(100)], 2**16)


@pytest.mark.parametrize("name", list(MODELS)[1:])
def test_breaches_under_every_model(name, tmp_path):
    """Close dates put nodes inside the periods. The name's default is too rare to count."""
    build, terms = MODELS[name], {"notional": 3e7, "spread": 0.001, "end": "4Y"}
    world = market(build(CURVE), references={"R": mc.Credit(build(Curve.flat(0.001)), 0.4)})
    trades = [*BOOKS["hedged"], mc.Cds(id="c", reference="R", protection="sold", **terms)]
    csa = dataclasses.replace(MARGINED, initial_margin_quantile=0.9, mpor_days=10)
    check_breaches(tmp_path, world, trades, csa, [day(k) for k in (121, 125, 126)], 2**14)


@pytest.mark.parametrize(("hazard", "warned"), [(0.05, False), (0.1, True)])
def test_a_default_that_is_likely_within_the_period_gets_a_warning(hazard, warned):
    world = market(references={"R": mc.Credit(Curve.flat(hazard), 0.4)})
    found = mc.xva(world, mc.NettingSet("set", "A", BOOKS["carry"], MARGINED), paths=2, dates="1Y")
    assert any("is 0.38% for R" in each for each in found.warnings) == warned


def test_the_margin_covers_flows_whether_they_are_paid_or_stopped():
    world, trades = market(HULL_WHITE), [swap(), *BOOKS["overnight"], *BOOKS["cap"]]
    trades[1] = dataclasses.replace(trades[1], id="overnight")
    paid, stopped = (
        value(world, trades, dataclasses.replace(MARGINED, mpor_flows=flows), dates="10D")
        for flows in ("paid", "stopped")
    )
    assert paid.initial_margin == pytest.approx(stopped.initial_margin, rel=1e-3)
    assert paid.cva > 2 * stopped.cva


def test_with_no_risk_the_margin_is_the_interest_on_the_value():
    debt = mc.Cashflow(id="debt", amount=-1e6, date=day(365))
    found = value(market(Curve.flat(0.05), HAZARDS), [debt], MARGINED, dates=[day(355)], paths=2)
    interest = 1e6 * math.exp(-0.05) * math.expm1(0.05 * 14 / 365)
    assert found.initial_margin == pytest.approx([interest] * 2, rel=1e-6)


def test_a_sampled_margin_is_allocated_as_scaling_each_trade_changes_it():
    world = market(HULL_WHITE, funding=mc.Funding(0.01, 0.0))
    trades = [swaption("a", 35, **LONG), swaption("b", 40, side="receiver", position="short")]
    options = {"dates": [day(28), day(56)], "paths": 2**13}
    whole = value(world, trades, MARGINED, allocate=True, **options)
    larger = [dataclasses.replace(trades[0], notional=1.001e6), trades[1]]
    slope = (value(world, larger, MARGINED, **options).mva - whole.mva) / 1e-3
    assert whole.allocation["a"]["mva"] == pytest.approx(slope, abs=0.005 * whole.mva)


def test_initial_margin_against_a_nested_simulation():
    """Two rates and an exchange rate, with closed-form bonds on the inner paths."""
    rho = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
    dollars = Curve.flat(0.04)
    world = market(
        HULL_WHITE,
        Curve.flat(0.0),
        foreign={"USD": FittedModel.hull_white(dollars, 0.03, 0.012)},
        fx={"USD": mc.Fx(0.9, 0.08)},
        correlations={
            ("IR:EUR", "IR:USD"): 0.5,
            ("IR:EUR", "FX:USD"): -0.2,
            ("IR:USD", "FX:USD"): 0.3,
        },
        funding=mc.Funding(0.01, 0.0, margin_spread=0.02),
    )
    forward = mc.FxForward(
        id="X",
        date=day(3650),
        buy_currency="USD",
        buy_amount=1e6,
        sell_currency="EUR",
        sell_amount=8e5,
    )
    dates, period = [day(730), day(1460)], 14 / 365
    result = value(
        world, [forward], mc.Csa(initial_margin_quantile=0.99), dates=dates, paths=200_000
    )
    outer = mc.simulate(world, dates, paths=1500, seed=4)
    z = (
        np.linalg.cholesky(rho)
        @ stats.norm.ppf(stats.qmc.Sobol(3, seed=1).random(8192)).T
        * math.sqrt(period)
    )

    def worth(t, euro, dollar, fx):
        return 1e6 * fx * hull_white_bond(
            dollars, 0.03, 0.012, t, 10, dollar
        ) - 8e5 * hull_white_bond(CURVE, 0.03, 0.01, t, 10, euro)

    for row, t in enumerate(outer.times):
        euro, dollar, fx = (
            outer[name].state[:, row, None] for name in ("IR:EUR", "IR:USD", "FX:USD")
        )
        keep, carry = (
            math.exp(-0.03 * period),
            (CURVE.forward(t) + euro - 0.04 - dollar - 0.0032) * period,
        )
        later = worth(
            t + period,
            keep * euro + 0.01 * z[0],
            keep * dollar + 0.012 * z[1],
            fx * np.exp(carry + 0.08 * z[2]),
        )
        posted = (
            -np.quantile(later - worth(t, euro, dollar, fx), 0.01, axis=1)
            * outer["IR:EUR"].discount[:, row]
        )
        allowed = 4 * posted.std() / 1500**0.5 + 0.01 * posted.mean()
        assert result.initial_margin[row] == pytest.approx(posted.mean(), abs=allowed)
    assert result.mva == pytest.approx(result.initial_margin[:2].sum() * math.expm1(0.04))


RESETTING = {"notional": 1e6, "start": day(200), "end": "2Y"}


@pytest.mark.parametrize("days_to_fixing", [0, 1, 7, 13])
@pytest.mark.parametrize(
    "trades",
    [
        [swap(**RESETTING)],
        [mc.Fra(id="f", side="payer", fixed_rate=0.03, **RESETTING | {"end": "6M"})],
        [mc.BasisSwap(id="b", pay_months=12, receive_months=3, **RESETTING)],
        [swap(**RESETTING), swap("U", side="receiver", **RESETTING | {"start": day(205)})],
    ],
    ids=["swap", "fra", "basis", "staggered"],
)
def test_initial_margin_follows_fixings_inside_the_period(trades, days_to_fixing):
    """The paths' own moves over the period give the quantile, on steps of a day."""
    world, first = market(HULL_WHITE), 200 - days_to_fixing
    options = {"dates": [day(first + k) for k in range(15)], "paths": 2**15}
    csa = mc.Csa(mpor_flows="stopped", initial_margin_quantile=0.99)
    # What we post on the other side of the book is what we would receive on this one.
    found = value(world, list(map(mirrored, trades)), csa, **options)
    bare = dataclasses.replace(csa, initial_margin_quantile=None)
    move = value(world, trades, bare, pfe_quantile=0.99, **options).pfe[1]
    assert found.initial_margin[1] / CURVE.value(first / 365) == pytest.approx(move, rel=0.04)


def overnight_less_term(period, paths):
    """A monthly basis swap from today, and its gain over the period on daily paths."""
    world = market(FittedModel.black_karasinski(Curve.flat(0.04), 0.05, 0.3))
    terms = {"pay_months": 1, "receive_months": 1, "receive_overnight": True, "fixing_lag": 0}
    trade = mc.BasisSwap(id="b", notional=1e6, start=day(0), end="4M", **terms)
    edges, dates = [0, 31, 59, 90, 120], [day(k) for k in range(1, period + 1)]
    rates = mc.simulate(world, dates, paths=paths, maturities=list(map(day, edges[1:])))["IR:EUR"]
    gains = 0.0
    for k, (start, end) in enumerate(itertools.pairwise(edges)):
        if start < period:
            last, term = min(end, period), 1 / rates.bonds[:, start, k]
            owed = term * rates.bonds[:, last, k] if end > period else term
            earned = rates.discount[:, start] / rates.discount[:, last]
            gains += 1e6 * (earned - owed) * math.exp(0.04 * (period - last) / 365)
    return world, trade, dates, gains


@pytest.mark.parametrize("period", [14, 45, 92])
def test_overnight_interest_offsets_fixings_inside_the_period(period):
    world, trade, dates, gains = overnight_less_term(period, paths := 2**16)
    csa = dataclasses.replace(MARGINED, mpor_days=period)
    found = value(world, [trade], csa, dates=dates).initial_margin[0]
    error = 4 * math.sqrt(0.01 * 0.99 / paths)
    low, high = np.quantile(-gains, [0.99 - error, 0.99 + error])
    assert 0.98 * low < found < 1.02 * high


def test_an_overnight_swap_that_ends_inside_the_period():
    """Its risk is that of a week's integral of a Brownian motion."""
    trades = [swap(notional=1e8, end=day(7), overnight=True, fixed_rate=0.02)]
    world, options = market(HULL_WHITE), {"dates": list(map(day, range(1, 8))), "paths": 2}
    deviation = 1e8 * 0.01 * math.sqrt((7 / 365) ** 3 / 3)
    found = value(world, trades, MARGINED, **options).initial_margin[0]
    assert found == pytest.approx(stats.norm.ppf(0.99) * deviation, rel=0.01)


def test_overnight_swaps_that_cancel_take_no_margin_between_them():
    world = market(HULL_WHITE, funding=mc.Funding(0.01, 0.0))
    pair = [swap(side, side=side, end="1Y", overnight=True) for side in ("payer", "receiver")]
    found = value(world, [*pair, swap(end="2Y")], MARGINED, allocate=True)
    shares = [found.allocation[each.id]["mva"] for each in pair]
    assert shares[0] == pytest.approx(-shares[1])
    assert 0 < shares[0] < found.mva


STEPS = Piecewise([0.2, 2, 3], [1.0, 0.2, 1.2])


@pytest.mark.parametrize(
    "rates",
    [
        FittedModel.garch(CURVE, 0.05, Piecewise(STEPS.times, 0.6 * np.array(STEPS.values))),
        FittedModel(gtfk.CEV(0.2, 1.0, 0.5, 0.8), 1.0, CURVE, vol_scale=STEPS),
    ],
    ids=["garch", "cev"],
)
def test_the_drift_in_a_period_is_that_of_its_own_volatility(rates, tmp_path):
    check_breaches(tmp_path, market(rates), [swap(end="2Y")], MARGINED, [day(100)], 2**16)
