"""The error figures of docs/accuracy.md, against the reference files in tests/.

python bench/accuracy.py
"""

import dataclasses
import itertools
import logging
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import gtfk
import gtfk_mc as mc
import run_case

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import cds_references
from daily_paths import Setting
from engine.tables import test_credit_volatilities as credit
from mc.exposure.test_initial_margin import MARGINED, mirrored, overnight_less_term, straddle
from mc.measures.test_exposure import STAGGERED
from mc.pricing.test_compounded_caplets import caplets, strip
from mc.pricing.test_options import NOTIONAL, random_terms, swaption
from support import (
    CURVE,
    TESTS,
    TODAY,
    anniversaries,
    day,
    load_case,
    market,
    reference_rows,
    swap,
    value,
)


def report_bonds() -> None:
    rows = reference_rows("paper_tables.csv")
    single = [gtfk.bond(row["model"], row["y0"], row["maturity"], method="single") for row in rows]
    gap = np.abs(np.array(single) - [row["paper_gtfk"] for row in rows]).max()
    print(f"single, {len(rows)} published values: largest gap {gap:.1e}")

    composed, tabled = [], []
    for row in reference_rows("bonds.csv"):
        model, y0, maturity = row["model"], row["y0"], row["maturity"]
        composed.append(gtfk.bond(model, y0, maturity, row["lam"]) / row["bond"] - 1)
        if row["lam"] == 1:
            table = gtfk.BondTable(model, y0, maturity + 0.917)
            tabled.append(table.bond(0.371, 0.371 + maturity, y0) / row["bond"] - 1)
    for name, errors in (("composed", composed), ("BondTable", tabled)):
        print(f"{name}, {len(errors)} PDE bonds: largest relative error {np.abs(errors).max():.1e}")


def report_volatile_tables() -> None:
    """Over bonds from hours to years, and states from e^−9 (e^−3.5 under GARCH) to e^13."""
    for fitted, horizon in credit.MODELS.values():
        table = gtfk.BondTable.from_fitted(fitted, horizon)
        gaps = [
            np.abs(table.bond(breaks[0], breaks[-1], y) - exact).max()
            for breaks in credit.BREAKS
            for y, exact in [credit.pde_bonds(table, breaks)]
        ]
        print(f"a fitted table of {table.model}: largest error {max(gaps):.1e}")


def report_simulated_bonds() -> None:
    """The bonds that paths read, against a table that is built to 1e-8, on those paths' states."""
    for build in (gtfk.FittedModel.black_karasinski, gtfk.FittedModel.garch):
        for sigma in (0.25, 0.6):
            fitted, dates = build(CURVE, 0.1, sigma), [f"{years}Y" for years in range(1, 20)]
            paths = mc.simulate(market(fitted), dates, paths=4096, maturities=["20Y", "30Y"])
            table, own = gtfk.BondTable.from_fitted(fitted, 30.1, outside="clamp"), paths["IR:EUR"]
            inside, gaps = (own.state > table.states[0]) & (own.state < table.states[1]), []
            for row, t in enumerate(paths.times):
                states, bonds = own.state[inside[:, row], row], own.bonds[inside[:, row], row]
                for found, due in zip(bonds.T, paths.maturities, strict=True):
                    right = table.bond(t, (due - TODAY).days / 365, states)
                    gaps.append(np.abs(found - right).max())
            print(f"bonds on paths, {build.__name__}, σ = {sigma}: largest error {max(gaps):.1e}")
            print(f"  on the {inside.mean():.2%} of states that the table covers")


def report_options() -> None:
    """Against Hull-White's closed forms. An error counts on at least 2 bp of notional."""
    errors: dict[str, list[float]] = {"swaptions": [], "caps": [], "compounded caps": []}
    for seed in range(300):
        model, start, years, strike, side = random_terms(seed)
        annual, quarterly = anniversaries(start, years), anniversaries(start, years, 3)
        terms = {"notional": NOTIONAL, "start": start, "end": f"{years}Y", "strike": strike}
        pairs = [
            (swaption(start, years, strike, side), NOTIONAL * model.swaption(annual, strike, side)),
            (mc.Cap(id="cap", **terms), NOTIONAL * model.cap(quarterly, strike, 1)),
            (strip(side, start, strike, years), caplets(model, quarterly, strike, side).sum()),
        ]
        for own, (trade, right) in zip(errors.values(), pairs, strict=True):
            found = value(market(model.fitted), [trade], paths=256, dates="1M").npv
            own.append(abs(found - right) / max(right, 2e-4 * NOTIONAL))
    for name, own in errors.items():
        print(f"{len(own)} {name}: largest error {max(own):.3%}")


def report_cases() -> None:
    for file in sorted((TESTS / "cases").glob("*.expected.json")):
        case, expected = load_case(file.name.split(".")[0])
        found = run_case.value_case(case, 2**21)
        gaps = [found[k] / expected[k] - 1 for k in ("cva", "dva", "fca", "fba") if k in expected]
        profiles = [
            np.abs(np.array(found[k][1:]) - wanted).max() / max(wanted)
            for k in ("epe", "ene")
            if (wanted := expected.get(f"{k}_after_today"))
        ]
        print(
            f"{case['name']}: CVA {found['cva']:,.0f} ± {found['cva_error']:,.0f} against "
            f"{expected['cva']:,.0f}; largest gap {np.abs(gaps).max():.2%}; "
            f"profiles {max(profiles, default=np.nan):.2%}"
        )


def report_cds() -> None:
    """What an intensity's correlations add to a CDS's value, in bp of notional."""
    for (name, rate), years in itertools.product(cds_references.RATES.items(), (5, 10)):
        for links in ((0.5, 0.0), (0.0, 0.5), (-0.5, 0.5)):
            ours = cds_references.ours_add(rate, years, *links)
            right = cds_references.correlations_add(rate, years, *links)
            print(f"{years}y CDS, {name}, {links}: {ours:.2f}, and on two factors {right:.2f}")
            if years == 10:
                with tempfile.TemporaryDirectory() as folder:
                    gaps = cds_references.later_gaps(rate, links, Path(folder))
                print(f"  after 3 years: mean gap {gaps.mean():.2f}, largest {abs(gaps).max():.2f}")


def report_initial_margin() -> None:
    """Today's 99% margins, over the 99% moves of the paths themselves in the next 14 days."""
    soon = {"id": "T", "notional": 1e6, "start": day(7), "end": "5Y"}

    def option(expiry: int, side: str = "payer", **terms: object) -> mc.Trade:
        own = {"id": side, "side": side, "start": day(expiry), "fixing_lag": 0}
        return mc.Swaption(**soon | own | terms, fixed_rate=0.0305)

    def both(expiry: int, name: str = "EUR") -> list[mc.Trade]:
        sides = "payer", "receiver"
        return [option(expiry, side, id=side + name, currency=name) for side in sides]

    cds = {"id": "C", "reference": "R", "notional": 1e6, "spread": 0.01, "end": "5Y"}
    books = {
        "swap": [mc.Swap(side="payer", fixed_rate=0.0305, **soon)],
        "basis swap": [mc.BasisSwap(pay_months=12, receive_months=3, **soon)],
        "cap": [mc.Cap(strike=0.03, **soon | {"end": "1Y"})],
        "swaption, 3 months": [option(91)],
        "physical swaption, 1 day": [option(1)],
        "cash swaption, 7 days": [option(7, settlement="cash")],
        "straddle, 3 months": both(91),
        "straddles in two currencies": both(91) + both(91, "USD"),
        "CDS": [mc.Cds(protection="bought", **cds)],
    }
    name = gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.02), 0.1, 0.7)
    rates = gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.03), 0.05, 0.35)
    dollars = {"foreign": {"USD": rates}, "fx": {"USD": mc.Fx(1.0, 0.1)}}
    world, bare = (
        market(rates, references={"R": mc.Credit(name, 0.4)}, **dollars),
        mc.Csa(mpor_flows="stopped"),
    )
    logging.disable(logging.WARNING)
    for label, trades in books.items():
        sides, ratios = (trades, list(map(mirrored, trades))), []
        # The margin that we receive is the one that the other side posts.
        for ours, theirs in (sides, sides[::-1]):
            with tempfile.TemporaryDirectory() as folder:
                value(world, ours, bare, dates=[day(30)], paths=2**20, cube=folder)
                move = np.quantile(np.load(f"{folder}/cube.npy")["exposure"][0, :, 0], 0.99)
            margined = value(world, theirs, MARGINED, dates=[day(30)], paths=2**14)
            ratios.append(f"{margined.initial_margin[0] / move:.3f}")
        print(f"initial margin, {label}: {', '.join(ratios)}")


def report_margin_near_expiry() -> None:
    """A long straddle's posted margin over the closed form's, at the worst of many strikes."""
    world = Setting().market
    for expiry in (15, 21):
        ratios = []
        for strike in np.linspace(0.03, 0.0315, 11).tolist():
            trades = straddle("S", expiry, strike)
            exact = np.quantile(Setting().losses(trades, 200_000), 0.99)
            ratios.append(value(world, trades, MARGINED, dates=[day(30)]).initial_margin[0] / exact)
        print(f"initial margin, straddle at {expiry} days: {min(ratios):.3f} to {max(ratios):.3f}")


def report_margin_on_interest() -> None:
    """Posted margins on overnight legs over those of daily paths, by the exposure dates' step."""
    for period in (14, 92):
        world, trade, daily, gains = overnight_less_term(period, 2**18)
        csa, exact = dataclasses.replace(MARGINED, mpor_days=period), -np.quantile(gains, 0.01)
        margins = [value(world, [trade], csa, dates=x).initial_margin[0] for x in (daily, "2W")]
        print(f"overnight against term, {period} days: {np.round(margins / exact, 3)}")
    gaps = []
    for left in range(1, 15):
        trades = [swap(end=day(left), overnight=True, fixed_rate=0.04)]
        fine, coarse = (value(world, trades, MARGINED, dates=x) for x in ("1D", "2W"))
        gaps.append(coarse.initial_margin[0] - fine.initial_margin[0])
    print(f"overnight swap's last period, per million: {min(gaps):.0f} to {max(gaps):.0f} more")


def report_long_steps() -> None:
    """Quarterly steps against four-day ones, where running coupons are most of the risk."""
    world = market(
        gtfk.FittedModel.black_karasinski(CURVE, 0.4, 0.7),
        gtfk.FittedModel.garch(gtfk.Curve.flat(0.2), 0.1, 0.8),
        correlations={("IR:EUR", "CR:A"): 0.6},
    )
    options = {"dates": [day(91 * k) for k in range(1, 13)], "paths": 2**21}
    long = value(world, STAGGERED, **options)
    with mock.patch("gtfk_mc._model.timeline.LONGEST_STEP", 0.011):
        short = value(world, STAGGERED, **options)
    profile = np.abs(long.epe / short.epe - 1).max()
    print(f"long steps: CVA {long.cva / short.cva - 1:.2%}; worst EPE {profile:.2%}")


if __name__ == "__main__":
    report_bonds()
    report_volatile_tables()
    report_simulated_bonds()
    report_options()
    report_cases()
    report_cds()
    report_long_steps()
    report_initial_margin()
    report_margin_near_expiry()
    report_margin_on_interest()
