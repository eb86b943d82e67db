"""Daily defaults, against closed forms and against runs that have every day as a date."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import daily_sweep
import gtfk
import gtfk_mc as mc
from mc.risk.test_risk import gaps
from support import TODAY, anniversaries, day, edit, market, swap

BK, FLAT = gtfk.FittedModel.black_karasinski, gtfk.Curve.flat
EVERY_DAY = {"dates": "1D", "default_time": "dates"}
NO_RATES = market(FLAT(0), FLAT(0.02), foreign={"USD": FLAT(0)}, fx={"USD": mc.Fx(1.0, 0.1)})
WORLD = market(
    BK(FLAT(0.03), 0.05, 0.3),
    BK(FLAT(0.05), 0.1, 0.8),
    BK(FLAT(0.01), 0.1, 0.5),
    foreign={"USD": gtfk.FittedModel.hull_white(FLAT(0.04), 0.03, 0.01)},
    fx={"USD": mc.Fx(0.9, 0.1)},
    funding=mc.Funding(0.01, 0.005),
    references={"R": mc.Credit(BK(FLAT(0.02), 0.1, 0.6), 0.4), "F": mc.Credit(FLAT(0.02), 0.4)},
    correlations={("IR:EUR", "CR:A"): 0.5, ("FX:USD", "CR:A"): -0.5, ("IR:EUR", "CR:own"): -0.3},
)


def forward(days, id="F", bought=1e6, sold=0.88e6, kind=mc.FxForward, **terms):
    amounts = {
        "buy_currency": "USD",
        "buy_amount": bought,
        "sell_currency": "EUR",
        "sell_amount": sold,
    }
    return kind(id=id, date=day(days), **amounts, **terms)


def swaption(**terms):
    usual = {"side": "payer", "notional": 1e7, "start": day(405), "end": "1Y", "fixed_rate": 0.03}
    return mc.Swaption(id="O", **usual | terms)


def cap(**terms):
    return mc.Cap(id="C", notional=1e7, start=day(9), end="2Y", strike=0.032, **terms)


def cds(reference):
    return mc.Cds(
        id="D", reference=reference, protection="bought", notional=1e7, spread=0.01, end="2Y"
    )


SWAPS = [
    swap("S", start=day(11), end="2Y", notional=1e7),
    swap(
        "T", start=day(50), end="1Y", side="receiver", notional=5e6, currency="USD", overnight=True
    ),
]
BOOKS = {
    "swaps": SWAPS,
    "forwards": [forward(380), forward(600, "G")],
    "a physical swaption": [swaption(fixed_months=3)],
    "a cash Bermudan": [
        swaption(settlement="cash", fixed_months=6, exercise_dates=[day(405), day(586)])
    ],
    "a cap": [cap()],
    "a compounded cap": [cap(overnight=True)],
    "a CDS": [cds("R")],
    "a CDS on a fixed curve": [cds("F")],
    "FX options": [
        forward(380, kind=mc.FxOption, expiry=day(378)),
        forward(200, "G", kind=mc.FxOption, position="short"),
        forward(290, "H", kind=mc.Ndf, fixing_date=day(280)),
    ],
    "resets and a break": [
        mc.CrossCurrencySwap(
            id="X",
            start=day(9),
            end="2Y",
            pay_currency="EUR",
            pay_notional=9e6,
            receive_currency="USD",
            receive_notional=1e7,
            resets="pay",
            break_date=day(420),
        )
    ],
    "offsetting swaps": [
        swap(start=day(3), end="2Y"),
        swap("T", start=day(8), end="2Y", side="receiver"),
    ],
}
CSAS = {
    "no CSA": None,
    "daily calls": mc.Csa(collateral_spread=0.002),
    "monthly calls": mc.Csa(call_every="1M", mpor_flows="stopped", threshold=1e4),
    "a minimum transfer": mc.Csa(mta=3e4, mpor_days=10, collateral_spread=0.002),
    "initial margin": mc.Csa(mta=5e3, initial_margin_quantile=0.99),
}


def valued(world, trades, csa=None, **options):
    return mc.xva(world, mc.NettingSet("set", "A", trades, csa), **options).netting_sets["set"]


def black_cva(days, horizons):
    """Of a forward at the money on 1e6, if a default on each day meets a move over its horizon."""
    chances = -np.diff(np.exp(-0.02 * np.arange(days) / 365))
    return 0.6e6 * chances @ (2 * ndtr(0.05 * np.sqrt(horizons / 365)) - 1)


@pytest.mark.parametrize("days", [3, 25, 33, 59, 92, 181, 365])
def test_a_short_forward(days):
    fee = mc.Cashflow(id="fee", amount=0.01, date="2026-01-15")
    found = valued(NO_RATES, [forward(days, sold=1e6), fee])
    assert found.cva == pytest.approx(black_cva(days, np.arange(1, days)), rel=0.004)


def test_a_payment_between_two_dates():
    found = valued(
        market(FLAT(0.03), FLAT(0.02)), [mc.Cashflow(id="A", amount=1e7, date=day(58))], paths=2
    )
    assert found.cva == pytest.approx(
        0.6e7 * -np.expm1(-0.02 * 57 / 365) * np.exp(-0.03 * 58 / 365)
    )
    assert found.eepe == pytest.approx(1e7 * np.exp(-0.03 * 29 / 365), rel=2e-4)


@pytest.mark.parametrize("every", [None, "1W", "1M"])
def test_collateral_goes_stale_between_calls(every):
    days, months = np.arange(1, 1827), np.rint(365 * anniversaries(TODAY, 6, 1))
    calls = {None: days, "1W": np.arange(0, 1827, 7), "1M": months}[every]
    lags = days - calls[np.searchsorted(calls, days, side="right") - 1]
    csa = mc.Csa(call_every=every, mpor_flows="stopped")
    found = valued(NO_RATES, [forward(1827, sold=1e6)], csa, paths=16_384)
    assert found.cva == pytest.approx(black_cva(1827, lags + 14), rel=0.006)


@pytest.mark.parametrize("csa", CSAS)
@pytest.mark.parametrize("book", BOOKS)
def test_against_every_day_as_a_date(book, csa):
    rows = daily_sweep.gaps(WORLD, mc.NettingSet("set", "A", BOOKS[book], CSAS[csa]), work=8e6)
    assert [str(row) for row in rows if row.excess > row.allowed] == []
    assert min(row.error / row.right for row in rows[:4] if row.right > 0) < 0.01


@pytest.mark.parametrize("number", range(6))
def test_a_random_book(number):
    world, book = daily_sweep.drawn(number, seed=0)
    rows = daily_sweep.gaps(world.market, book, work=4e6)
    assert [str(row) for row in rows if row.excess > row.allowed] == []


def test_first_to_default():
    book = mc.NettingSet("set", "A", SWAPS)
    rows = daily_sweep.gaps(WORLD, book, work=6e7, first_to_default=True)
    assert max(row.excess for row in rows) < 0.001


@pytest.mark.parametrize("trade", [swaption(settlement="cash"), cap(), cap(overnight=True)])
def test_a_bought_option_is_never_a_debt(trade):
    found = valued(WORLD, [trade], paths=4096)
    assert abs(found.dva) < 1e-9 * found.cva


@pytest.mark.parametrize("csa", [None, CSAS["a minimum transfer"]])
def test_the_reported_dates_change_no_figure(csa):
    usual = valued(WORLD, SWAPS, csa)
    for dates in ("6M", "1W", [day(17)], [day(40), day(5000)]):
        found = valued(WORLD, SWAPS, csa, dates=dates, default_time="daily")
        for name in ("cva", "dva", "fca", "fba"):
            error = 4 * np.hypot(*(getattr(each, f"{name}_error") for each in (usual, found)))
            assert getattr(found, name) == pytest.approx(getattr(usual, name), abs=error)
            assert error < 0.03 * getattr(usual, name)


def test_profiles_are_those_of_their_days(tmp_path):
    csa = CSAS["initial margin"]
    found = valued(WORLD, SWAPS, csa, paths=8192, cube=tmp_path)
    right = valued(WORLD, SWAPS, csa, paths=8192, **EVERY_DAY)
    places = [right.dates.index(date) for date in found.dates[:-2]]
    for name in ("epe", "ene", "pfe", "collateral", "initial_margin"):
        wanted, errors = (
            getattr(right, name)[places],
            getattr(right, f"{name}_error", 0 * right.epe),
        )
        gaps = np.abs(getattr(found, name)[:-2] - wanted)
        assert (
            gaps <= 7 * errors[places] + 0.02 * np.abs(wanted).max() + 300 * (name == "collateral")
        ).all()
    cube = np.load(tmp_path / "cube.npy")[0]
    assert (cube["exposure"] * cube["discount"]).mean(axis=0)[1:] == pytest.approx(
        found.epe[1:], rel=1e-4
    )


@pytest.mark.parametrize("csa", CSAS)
def test_allocation(csa):
    trades, options = (
        [*SWAPS, cap(), forward(300, bought=2e5, sold=1.8e5)],
        {"allocate": True, "paths": 4096},
    )
    found, right = (valued(WORLD, trades, CSAS[csa], **options, **x) for x in ({}, EVERY_DAY))
    for name in ("cva", "dva", "fca", "mva", "colva"):
        ours, theirs = (
            np.array([x[name] for x in each.allocation.values()]) for each in (found, right)
        )
        error = 5 * np.hypot(*(getattr(each, f"{name}_error") for each in (found, right)))
        assert ours == pytest.approx(theirs, abs=error + 0.015 * np.abs(theirs).sum())
        assert ours.sum() == pytest.approx(getattr(found, name))


def test_a_contribution_is_the_slope_in_the_trades_size():
    def book(size):
        return [SWAPS[0], cap(), swap("T", start=day(50), end="1Y", notional=size, currency="USD")]

    up, down = (valued(WORLD, book(5e6 * size), paths=4096) for size in (1.001, 0.999))
    found = valued(WORLD, book(5e6), paths=4096, allocate=True).allocation["T"]
    for name in ("cva", "dva", "fva"):
        assert found[name] == pytest.approx(
            (getattr(up, name) - getattr(down, name)) / 0.002, rel=4e-3
        )


@pytest.mark.parametrize(("csa", "name"), [("no CSA", "cva"), ("initial margin", "mva")])
def test_a_proposed_trade(csa, name):
    book, options = mc.NettingSet("set", "A", SWAPS, CSAS[csa]), {"paths": 8192}
    found, right = (
        mc.incremental_xva(WORLD, book, forward(45), **options, **x) for x in ({}, EVERY_DAY)
    )
    error = np.hypot(*(getattr(each, f"{name}_error") for each in (found, right)))
    wanted = getattr(right, name)
    assert getattr(found, name) == pytest.approx(wanted, abs=4 * error + 0.005 * abs(wanted))
    assert error < 0.05 * abs(wanted)


@pytest.mark.parametrize("csa", CSAS)
def test_risk_against_bumps(csa):
    trades = [*SWAPS, cap(), forward(300, bought=2e5, sold=1.8e5)]
    book = mc.NettingSet("set", "A", trades, CSAS[csa])
    kinds = ["zero_rate"] if csa == "initial margin" else ["zero_rate", "hazard", "fx_spot"]
    for gap, error, largest in gaps(WORLD, book, kinds, paths=4096):
        assert largest[0] > 0
        assert (gap <= 4 * error + 0.01 * largest + 1e-9).all()


def test_a_scenario_is_a_valuation_in_its_market():
    book = mc.NettingSet("set", "A", SWAPS)
    found = mc.risk(WORLD, book, kinds=[], scenarios={"up": {"hazard": {"CR:A": 0.02}}}, paths=4096)
    moved = replace(WORLD, counterparties={"A": mc.Credit(BK(FLAT(0.07), 0.1, 0.8), 0.4)})
    assert found.xva.cva + found.scenarios["up"].cva == pytest.approx(
        mc.xva(moved, book, paths=4096).cva
    )


def test_sets_with_dates_of_their_own_feel_no_other():
    """More of them than keep their lattices."""
    csa = mc.Csa(initial_margin_quantile=0.99)
    book = [mc.NettingSet(f"{k}", "A", [forward(100 + 9 * k, f"F{k}")], csa) for k in range(6)]
    together, alone = (mc.xva(WORLD, sets, paths=1024, threads=2) for sets in (book, book[-1:]))
    assert together.netting_sets["5"].cva == pytest.approx(alone.cva, rel=1e-6)


def test_it_is_the_default_unless_dates_are_given():
    book = mc.NettingSet("set", "A", [forward(33)])

    def run(**options):
        found = mc.xva(NO_RATES, book, paths=64, **options)
        return found.to_dict()["default_time"], ["default_time" in each for each in found.warnings]

    assert run() == run(dates="1M", default_time="daily") == ("daily", [])
    assert run(dates="1M") == run(dates=[day(20), day(40)], explain=True) == ("dates", [True])
    assert run(default_time="dates") == ("dates", [])
    with pytest.raises(gtfk.InputError, match=r"default_time.*daily"):
        run(default_time="hourly")


def test_the_key_and_the_flag(command, demo):
    on_dates = json.loads(command("xva", demo, "--json"))
    flagged = json.loads(
        command("xva", demo, "--json", "--default-time", "daily", "--out", demo / "out")
    )
    assert "--default-time daily" in (demo / "out" / "report.html").read_text("utf-8")
    edit(demo / "run.toml", 'default_time = "dates"', 'default_time = "daily"')
    assert json.loads(command("xva", demo, "--json"))["cva"] == flagged["cva"] != on_dates["cva"]
    edit(demo / "run.toml", '"daily"', '"weekly"')
    with pytest.raises(SystemExit, match=r"simulation\.default_time"):
        command("xva", demo)
