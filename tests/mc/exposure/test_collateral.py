import dataclasses
import itertools
import math

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

import gtfk
import gtfk_mc as mc
from brute_force import Process
from gtfk import Curve, FittedModel
from support import CURVE, HAZARDS, TODAY, day, market, swap, value

STILL = market(Curve.flat(0.0), Curve.flat(0.02), Curve.flat(0.01))
HULL_WHITE = FittedModel.hull_white(CURVE, 0.03, 0.01)
FULL = market(
    FittedModel.black_karasinski(CURVE, 0.05, 0.3),
    FittedModel.garch(HAZARDS, 0.1, 0.6),
    HAZARDS,
    correlations={("IR:EUR", "CR:A"): 0.3},
    funding=mc.Funding(0.01, 0.005),
)
BOOK = [
    swap("pay", start=day(20), end="5Y"),
    swap("receive", start=day(50), end="3Y", side="receiver", notional=2e6),
    mc.Cap(id="cap", start=day(90), end="4Y", notional=1e6, strike=0.03, position="short"),
]
FIGURES = ("cva", "dva", "fca", "fba", "fva", "mva", "colva")


def following(*values):
    """Cash flows that are worth values[k] on day 10k, at zero rates."""
    amounts = -np.diff([*values, 0.0])
    return [mc.Cashflow(id=f"{k}", amount=x, date=day(10 * k + 5)) for k, x in enumerate(amounts)]


def balances(values, **terms):
    dates = [day(10 * k) for k in range(1, len(values))]
    result = value(STILL, following(*values), mc.Csa(mpor_days=0, **terms), dates=dates, paths=2)
    return pytest.approx(list(result.collateral), abs=1e-7)


def test_an_opening_balance():
    result = value(
        STILL, following(100, 100), mc.Csa(opening_balance=60, mpor_days=0), dates=[day(10)]
    )
    assert result.epe == pytest.approx([40, 0], abs=1e-7)


def test_threshold_and_minimum_transfer():
    assert balances([0, 120, 125, 90], threshold=100, mta=10) == [0, 20, 20, 0]
    assert balances([0, 110, 119, -115], threshold=100, mta=10) == [0, 10, 10, -15]


def test_each_side_has_its_own_terms():
    assert balances([50, -50, 50], own_threshold=math.inf) == [50, 0, 50]
    assert balances([50, -50, 50], threshold=math.inf, own_threshold=20) == [0, -30, 0]
    assert balances([50, 45, 52, 70], mta=10, own_mta=1) == [50, 45, 45, 70]
    assert balances([50, -50], independent_amount=7) == [57, -43]
    assert balances([1, 2, 3, 4, 5, 6], call_every="20D") == [1, 1, 3, 3, 5, 5]


def annex_balances(values, amount, theirs, ours, mta, balance):
    """Each side's Credit Support Amount, as the annex words it."""
    for each in values:
        target = max(each + amount - theirs, 0) - max(-each - amount - ours, 0)
        balance = target if abs(target - balance) >= mta else balance
        yield balance


@pytest.mark.parametrize("amount", [20, -20, 70])
@pytest.mark.parametrize(("theirs", "ours"), [(50, 50), (0, math.inf), (math.inf, 10), (0, 0)])
@pytest.mark.parametrize(("mta", "opening"), [(0, None), (12, 25)])
def test_an_independent_amount_under_isdas_rule(amount, theirs, ours, mta, opening):
    values, terms = np.array([25, 41, 46, 100, -15, -28, -100, 5]), {"collateral_spread": 0.01}
    terms |= {"threshold": theirs, "own_threshold": ours, "mta": mta, "opening_balance": opening}
    csa = mc.Csa(independent_amount=amount, independent_amount_rule="ISDA", mpor_days=0, **terms)
    dates = [day(10 * k) for k in range(1, values.size)]
    found = value(STILL, following(*values), csa, dates=dates, paths=2, allocate=True)
    held = np.array(list(annex_balances(values, amount, theirs, ours, mta, opening or 0)))
    exposed = values - np.append(held[0] if opening is None else opening, held[1:])
    times = np.arange(values.size) * 10 / 365
    assert found.collateral == pytest.approx(held, abs=1e-7)
    assert found.epe - found.ene == pytest.approx(exposed, abs=1e-7)
    cva = 0.6 * -np.diff(np.exp(-0.02 * times)) @ np.maximum(exposed[1:], 0)
    colva = (held * np.exp(-0.03 * times))[:-1].sum() * math.expm1(0.01 * times[1])
    for figure, expected in (("cva", cva), ("colva", colva)):
        assert getattr(found, figure) == pytest.approx(expected, abs=1e-9)
        assert sum(own[figure] for own in found.allocation.values()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("terms", "exposure", "warnings"),
    [
        ({}, 5, 1),
        ({"independent_amount_rule": "held"}, 5, 0),
        ({"independent_amount_rule": "isda"}, 25, 0),
        ({"threshold": 0}, 0, 0),
    ],
)
def test_an_independent_amount_under_a_threshold_should_name_its_rule(terms, exposure, warnings):
    csa = mc.Csa(**{"threshold": 50, "independent_amount": 20, "mpor_days": 0} | terms)
    book = [mc.NettingSet(x, "A", [mc.Cashflow(id=x, amount=25, date=day(99))], csa) for x in "XY"]
    found = mc.xva(STILL, book, paths=2)
    assert found.netting_sets["X"].pfe.max() == pytest.approx(exposure)
    assert ["independent_amount_rule" in each for each in found.warnings] == [True] * warnings


@pytest.mark.parametrize(("flows", "exposure"), [("paid", 100), ("stopped", 0)])
def test_a_payment_inside_the_margin_period(flows, exposure):
    payment = mc.Cashflow(id="out", amount=-100, date=day(35))
    result = value(
        STILL, [payment], mc.Csa(mpor_days=10, mpor_flows=flows), dates=[day(10), day(30)]
    )
    assert result.epe == pytest.approx([0, 0, exposure], abs=1e-7)


def test_colva_is_the_spread_on_the_balance():
    flow, csa = (
        mc.Cashflow(id="in", amount=100, date=day(730)),
        mc.Csa(collateral_spread=0.01, mpor_days=0),
    )
    result = value(
        market(Curve.flat(0.03), Curve.flat(0.05)), [flow], csa, dates=[day(365), day(730)]
    )
    assert result.colva == pytest.approx(
        100 * math.exp(-0.06) * math.expm1(0.01) * (1 + math.exp(-0.05))
    )
    assert result.cva == pytest.approx(0, abs=1e-7)


def test_effective_epe():
    result = value(STILL, following(10, 40, 20, 30), dates=[day(10), day(20), day(30), day(40)])
    assert result.eepe == pytest.approx(40)
    flows = [
        mc.Cashflow(id="a", amount=-30, date=day(100)),
        mc.Cashflow(id="b", amount=50, date=day(900)),
    ]
    assert value(STILL, flows, dates=[day(73), day(400), day(800)]).eepe == pytest.approx(
        0.2 * 20 + 0.8 * 50
    )


def test_a_csa_leaves_other_sets_alone():
    sets = [
        mc.NettingSet("plain", "A", BOOK[:1]),
        mc.NettingSet("margined", "A", BOOK[1:], mc.Csa()),
    ]
    together = mc.xva(FULL, sets, paths=3000, dates="3M").netting_sets
    assert together["plain"].cva == pytest.approx(value(FULL, BOOK[:1], paths=3000).cva, rel=1e-7)
    assert together["margined"].cva == pytest.approx(
        value(FULL, BOOK[1:], mc.Csa(), paths=3000).cva, rel=1e-7
    )


@pytest.mark.parametrize(("rate_correlation", "allowance"), [(0.0, 0.002), (0.5, 0.01)])
def test_a_cds_under_wrong_way_risk_against_nested_short_steps(rate_correlation, allowance):
    """The allowance with a rate correlation is the documented approximation inside the value."""
    name, theirs = (
        FittedModel.black_karasinski(Curve.flat(0.04), 0.1, 0.7),
        FittedModel.garch(Curve.flat(0.05), 0.1, 0.8),
    )
    pairs = {("CR:R", "CR:A"): 0.7, ("CR:R", "IR:EUR"): rate_correlation}
    world = market(HULL_WHITE, theirs, references={"R": mc.Credit(name, 0.4)}, correlations=pairs)
    cds = mc.Cds(
        id="C", reference="R", protection="bought", notional=1e6, spread=0.02, end="2028-03-20"
    )
    result = value(world, [cds], dates=[day(400)], paths=400_000)

    # The value on a grid of both states at day 400, by inner paths that pay day by day.
    generator, payments = np.random.default_rng(0), [429, 523, 615, 706, 796, 887, 978, 1069, 1160]
    x, logs, inner = np.linspace(-0.045, 0.045, 3), np.linspace(-3.5, 3.5, 15), 30_000
    rates, credit = Process(HULL_WHITE, 3.3, 1), Process(name, 3.3, 1)
    rates.y, credit.y = x[:, None, None] + np.zeros(inner), np.exp(logs)[:, None] + np.zeros(inner)
    rates.discount, credit.discount, worth = np.ones_like(rates.y), np.ones_like(credit.y), 0.0
    stops = np.unique([*range(400, 1160, 10), *payments])
    for start, end in itertools.pairwise(stops):
        z = generator.standard_normal((2, inner // 2))
        z = np.hstack((z, -z))
        discount, alive = rates.discount.copy(), credit.discount.copy()
        rates.step(start / 365, end / 365, z[0])
        credit.step(
            start / 365,
            end / 365,
            rate_correlation * z[0] + math.sqrt(1 - rate_correlation**2) * z[1],
        )
        opened = max(due for due in [339, *payments] if due <= start)
        lost = 0.6 - 0.02 * ((start + end) / 2 - opened) / 360
        worth = worth + lost * (alive - credit.discount) * np.sqrt(discount * rates.discount)
        if end in payments:
            worth = (
                worth
                - 0.02 * (end - opened + (end == 1160)) / 360 * credit.discount * rates.discount
            )
    surface = RectBivariateSpline(x, logs, 1e6 * worth.mean(axis=-1), kx=2)

    paths = 300_000
    factors = [Process(fitted, 1.2, paths) for fitted in (HULL_WHITE, name, theirs)]
    mixing = np.linalg.cholesky(world._correlation_matrix(["IR:EUR", "CR:R", "CR:A"]))
    for start in range(0, 400, 10):
        for factor, z in zip(factors, mixing @ generator.standard_normal((3, paths)), strict=True):
            factor.step(start / 365, (start + 10) / 365, z)
    rates, credit, party = factors
    exposure = (
        rates.discount * credit.discount * np.maximum(surface.ev(rates.y, np.log(credit.y)), 0)
    )
    for found, error, samples in (
        (result.epe[1], result.epe_error[1], exposure),
        (result.cva, result.cva_error, 0.6 * (1 - party.discount) * exposure),
    ):
        assert found == pytest.approx(
            samples.mean(),
            abs=4 * math.hypot(error, samples.std() / paths**0.5) + allowance * found,
        )
    assert result.cva > 1.3 * 0.6 * -math.expm1(-0.05 * 400 / 365) * result.epe[1]


@pytest.mark.parametrize(
    "csa",
    [
        None,
        mc.Csa(threshold=2e4, mta=1e3, collateral_spread=0.002),
        mc.Csa(initial_margin_quantile=0.9, independent_amount=-500),
    ],
)
def test_allocations_add_up(csa):
    result = value(FULL, BOOK, csa, allocate=True)
    assert list(result.allocation) == ["pay", "receive", "cap"]
    for figure in FIGURES:
        assert sum(own[figure] for own in result.allocation.values()) == pytest.approx(
            getattr(result, figure), abs=1e-8
        )
    assert result.cva == value(FULL, BOOK, csa).cva


@pytest.mark.parametrize(
    ("csa", "figures"),
    [(None, FIGURES[:5]), (mc.Csa(initial_margin_quantile=0.9), ("cva", "dva", "mva"))],
)
def test_a_trades_allocation_is_the_effect_of_scaling_it(csa, figures):
    result = value(FULL, BOOK, csa, allocate=True, paths=20_000)
    for k, trade in enumerate(BOOK):
        larger = dataclasses.replace(trade, notional=1.0001 * trade.notional)
        scaled = value(FULL, [*BOOK[:k], larger, *BOOK[k + 1 :]], csa, paths=20_000)
        for figure in figures:
            slope = (getattr(scaled, figure) - getattr(result, figure)) / 1e-4
            # A margin's own sample moves with the trade, which leaves noise in the slope.
            noise = getattr(result, f"{figure}_error") * bool(csa)
            assert result.allocation[trade.id][figure] == pytest.approx(
                slope, abs=0.005 * abs(getattr(result, figure)) + 0.5 * noise
            )


def test_incremental_xva_is_the_difference_on_the_same_paths():
    small = swap("new", notional=5e4, start=TODAY, end="4Y")
    options = {"paths": 8192, "dates": "3M"}
    change = mc.incremental_xva(FULL, mc.NettingSet("set", "A", BOOK), small, **options)
    before, after = value(FULL, BOOK, **options), value(FULL, [*BOOK, small], **options)
    for figure in ("npv", *FIGURES):
        assert getattr(change, figure) == pytest.approx(
            getattr(after, figure) - getattr(before, figure), abs=1e-6
        )
    assert 0 < change.cva_error < 0.1 * before.cva_error
    with pytest.raises(gtfk.InputError, match="duplicate trade id 'pay'"):
        mc.incremental_xva(FULL, mc.NettingSet("set", "A", BOOK), BOOK[0])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"threshold": -1}, "threshold must be at least 0"),
        ({"mpor_days": None}, "mpor_days must be a number"),
        ({"mta": math.nan}, "mta must be a finite"),
        ({"mpor_flows": "stop"}, "did you mean 'stopped'"),
        ({"call_every": "weekly"}, "call_every must be a tenor"),
        ({"initial_margin_quantile": 99}, "initial_margin_quantile must be from"),
        ({"initial_margin_quantile": 0.99, "mpor_days": 0}, "mpor_days must be above 0"),
        ({"initial_margin_quantile": 0.99, "mpor_days": 93}, "holds up to 92 days, not 93"),
    ],
)
def test_impossible_terms_are_named(terms, message):
    with pytest.raises(gtfk.InputError, match=message):
        mc.Csa(**terms)
