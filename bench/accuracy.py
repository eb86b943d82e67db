"""The error figures of docs/accuracy.md, against the reference files in tests/.

python bench/accuracy.py
"""

import logging
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import gtfk
import gtfk_mc as mc
import run_case

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import CURVE, TESTS, day, load_case, market, reference_rows, value
from test_exposure import STAGGERED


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


def report_cases() -> None:
    for file in sorted((TESTS / "cases").glob("*.expected.json")):
        case, expected = load_case(file.name.split(".")[0])
        found = run_case.value_case(case, 2**21)
        gaps = [found[k] / expected[k] - 1 for k in ("cva", "dva", "fca", "fba") if k in expected]
        profile = max(
            np.abs(np.array(found[k][1:]) - wanted).max() / max(wanted)
            for k in ("epe", "ene")
            for wanted in [expected[f"{k}_after_today"]]
        )
        print(
            f"{case['name']}: CVA {found['cva']:,.0f} ± {found['cva_error']:,.0f} against "
            f"{expected['cva']:,.0f}; largest gap {np.abs(gaps).max():.2%}; profiles {profile:.2%}"
        )


def report_cds() -> None:
    """What leaving the intensity's correlations out of a CDS's value costs, per unit notional."""
    curve = gtfk.Curve.flat(0.03)
    name = mc.Credit(gtfk.FittedModel.black_karasinski(curve, 0.1, 0.7), 0.4)
    for factor in ("IR:EUR", "FX:USD"):
        market = mc.Market(
            asof="2025-01-15",
            currency="EUR",
            rates={"EUR": gtfk.FittedModel.hull_white(curve, 0.03, 0.01), "USD": curve},
            fx={"USD": mc.Fx(1.0, 0.1)},
            references={"R": name},
            correlations={(factor, "CR:R"): 0.5},
        )
        paths = mc.simulate(market, [f"{3 * k}M" for k in range(1, 41)], paths=2**18)
        weight, survival = paths["IR:EUR"].discount, paths["CR:R"].discount
        weight = weight * paths[factor].state if factor == "FX:USD" else weight
        flows = -0.6 * np.diff(survival) - 0.018 * np.diff(paths.times) * survival[:, 1:]
        # Under independence, the mean weight takes the place of each path's.
        gaps = 1e4 * np.cumsum(flows * (weight - weight.mean(axis=0))[:, 1:], axis=1)
        for years in (5, 10):
            gap = gaps[:, 4 * years - 1]
            error = gap.std() / gap.size**0.5
            print(f"{years}y CDS, {factor}: {gap.mean():.1f} ± {error:.1f} bp of notional")


def report_initial_margin() -> None:
    """Tomorrow's 99% margin, over the 99% move of the paths themselves in the next 14 days."""
    soon, fair = {"id": "T", "notional": 1e6, "start": day(2), "end": "5Y"}, {"fixed_rate": 0.0305}

    def swaptions(expiry: int, sides: list[str], position: str) -> list[mc.Trade]:
        terms = soon | fair | {"start": day(expiry), "position": position}
        return [mc.Swaption(**terms | {"id": side, "side": side}) for side in sides]

    # Each book, and the counterparty's side of it, whose posted margin is the one that we receive.
    books = {
        "swap": [[mc.Swap(side=side, **soon, **fair)] for side in ("payer", "receiver")],
        "basis swap": [
            [mc.BasisSwap(pay_months=a, receive_months=b, **soon)] for a, b in ((12, 3), (3, 12))
        ],
        "long swaption, 3 months": [swaptions(91, ["payer"], x) for x in ("long", "short")],
        "short swaption, 3 months": [swaptions(91, ["payer"], x) for x in ("short", "long")],
        "short straddle": [swaptions(91, ["payer", "receiver"], x) for x in ("short", "long")],
        "short swaption, 1 day": [swaptions(2, ["payer"], x) for x in ("short", "long")],
    }
    world = market(gtfk.FittedModel.hull_white(gtfk.Curve.flat(0.03), 0.05, 0.01))
    options = {"dates": [day(1)], "paths": 2**18, "pfe_quantile": 0.99}
    logging.disable(logging.WARNING)
    for name, (ours, theirs) in books.items():
        move = value(world, ours, mc.Csa(mpor_flows="stopped"), **options).pfe[1]
        margined = value(world, theirs, mc.Csa(initial_margin_quantile=0.99), **options)
        print(f"initial margin, {name}: {margined.initial_margin[1] / move:.2f}")


def report_long_steps() -> None:
    """Quarterly steps against four-day ones, where running coupons are most of the risk."""
    world = market(
        gtfk.FittedModel.black_karasinski(CURVE, 0.4, 0.7),
        gtfk.FittedModel.garch(gtfk.Curve.flat(0.2), 0.1, 0.8),
        correlations={("IR:EUR", "CR:A"): 0.6},
    )
    options = {"dates": [day(91 * k) for k in range(1, 13)], "paths": 2**21}
    long = value(world, STAGGERED, **options)
    with mock.patch("gtfk_mc._tables.timeline.LONGEST_STEP", 0.011):
        short = value(world, STAGGERED, **options)
    profile = np.abs(long.epe / short.epe - 1).max()
    print(f"long steps: CVA {long.cva / short.cva - 1:.2%}; worst EPE {profile:.2%}")


if __name__ == "__main__":
    report_bonds()
    report_cases()
    report_cds()
    report_long_steps()
    report_initial_margin()
