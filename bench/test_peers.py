"""Against ORE, QuantLib, NumPy and a PDE solver."""

import functools
import itertools
import math
import timeit

import numpy as np
import pytest
import QuantLib as ql

import against_ore
import books
import gtfk
from fitted_bonds import QUARTERS, by_gtfk, by_pde, call_by_pde
from run_case import value_case

FITTED = gtfk.FittedModel.black_karasinski(books.CURVE, 0.1, 0.3)
DEVIATION = 0.3 / math.sqrt(0.2)


def test_book100_against_ore(report):
    pytest.importorskip("ORE")
    case = books.CASES / "book100.json"
    ours = against_ore.typical_run(case, 16_384)
    ore = against_ore.run("ore_peer.py", case, 16_384, "--mode", "amccg")
    errors = [abs(each["cva"] / books.case("book100.expected")["cva"] - 1) for each in (ours, ore)]
    assert errors[0] < 0.005
    mine, theirs = (each["cpu_seconds"]["total"] for each in (ours, ore))
    detail = f"{mine:.3f} s and {theirs:.1f} s; CVA errors {errors[0]:.2%} and {errors[1]:.2%}"
    report("book100: ORE's CPU time over ours", theirs / mine, least=500, detail=detail)
    cube = ore["cpu_seconds"]["cube"]
    report("the same, for its simulation alone", cube / mine, least=300, detail=f"{cube:.1f} s")
    # ORE's run gives each trade's exposure and CVA, so this is nearer to like with like.
    mine = against_ore.typical_run(case, 16_384, "--by-trade")["cpu_seconds"]["total"]
    detail = f"{mine:.3f} s and {theirs:.1f} s"
    report("the same, with our results by trade", theirs / mine, least=300, detail=detail)


def test_a_million_lookups(race, report):
    model = gtfk.BlackKarasinski(0.1, math.log(0.04), 0.85)
    table = gtfk.BondTable(model, 0.06, 30)
    y = 0.04 * np.exp(np.random.default_rng(0).standard_normal(10**6).clip(-4, 4))
    exact = gtfk.bond(model, y[:20], 11.83 - 2.37, method="pde")
    assert table.bond(2.37, 11.83, y)[:20] == pytest.approx(exact, abs=1e-8)
    ours, peer = race(lambda: table.bond(2.37, 11.83, y), lambda: np.exp(-0.1 - 6.1 * y), 41)
    detail = f"{1e3 * ours:.1f} ns and {1e3 * peer:.1f} ns a state; within 1e-8"
    report("BondTable.bond over NumPy's affine bond", ours / peer, most=1.5, detail=detail)


def test_one_more_path_date(race, report):
    case, paths = books.case("w2_bk_rates_garch_credit"), 2**19
    dates, random = len(case["exposure_dates"]), np.random.default_rng(0)
    # A small buffer stays in the cache, which favours NumPy.
    normals = np.empty(2**14)

    def draw():
        for _ in range(2 * paths * dates // normals.size):
            random.standard_normal(out=normals)

    ours, peer = race(lambda: value_case(case, paths + 4096, threads=1), draw, 5)
    ours -= min(timeit.repeat(lambda: value_case(case, 4096, threads=1), number=1))
    detail = f"{1e9 * ours / paths / dates:.1f} ns and {1e9 * peer / paths / dates:.1f} ns"
    report("a path-date of w2 over two NumPy normals", ours / peer, most=1, detail=detail)


@functools.cache
def fine_bonds():
    return by_pde(FITTED, 0.025 * np.arange(-200, 201), 4)


def error_of(x, bonds):
    """Over states within four standard deviations."""
    (_, exact), inside = fine_bonds(), np.abs(x) <= 4 * DEVIATION
    return np.abs(bonds[:, inside] - exact[:, np.rint(x[inside] / 0.025).astype(int) + 200]).max()


@functools.cache
def tuned(method):
    """The quickest of the method's grids and steps that is within 1e-8."""
    choices = itertools.product((0.125, 0.15, 0.175, 0.2, 0.225), (6, 6.5, 7), (1, 2))
    runs = []
    for spacing, deviations, substeps in choices:
        count = round(deviations * DEVIATION / spacing)
        run = functools.partial(method, FITTED, spacing * np.arange(-count, count), substeps)
        if error_of(*run()) < 1e-8:
            runs.append(run)
    return min(runs, key=lambda run: min(timeit.repeat(run, number=1)))


def by_table():
    table, x = gtfk.BondTable.from_fitted(FITTED, QUARTERS / 4), 0.2 * np.arange(-13, 14)
    date, maturity = np.triu_indices(QUARTERS)
    bonds = np.zeros((QUARTERS, QUARTERS, x.size))
    bonds[date, maturity] = table.bond(date[:, None] / 4, maturity[:, None] / 4 + 0.25, np.exp(x))
    return x, bonds.swapaxes(1, 2)


@pytest.mark.parametrize("way", ["GTFK steps", "BondTable"])
def test_all_conditional_bonds(race, report, way):
    build = by_table if way == "BondTable" else tuned(by_gtfk)
    assert error_of(*build()) < 1e-8
    ours, peer = race(build, tuned(by_pde))
    detail = f"{1e3 * ours:.1f} ms and {1e3 * peer:.1f} ms; both within 1e-8"
    report(f"30y of fitted bonds: PDE over {way}", peer / ours, least=3, detail=detail)


def call_by_tree(strike):
    """A bond, less the same bond that its issuer may call."""
    today, basis = ql.Date.from_date(books.TODAY), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates = [today + round(365 * t) for t in books.CURVE.times]
    curve = ql.DiscountCurve(dates, list(books.CURVE.value(books.CURVE.times)), basis)
    price = ql.BondPrice(100 * strike, ql.BondPrice.Clean)
    call = [ql.Callability(price, ql.Callability.Call, today + 5 * 365)]
    terms = ql.NullCalendar(), today + 10 * 365, basis, ql.Unadjusted, 100.0, today, call
    bond = ql.CallableZeroCouponBond(0, 100.0, *terms)
    model = ql.BlackKarasinski(ql.YieldTermStructureHandle(curve), 0.1, 0.3)
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 1600))
    return books.CURVE.value(10) - bond.NPV() / 100


def test_a_bond_option(race, report):
    strike = books.CURVE.value(10) / books.CURVE.value(5)
    calls = (
        lambda: gtfk.bond_option(FITTED, 5, 10, strike),
        lambda: call_by_tree(strike),
    )
    ours, peer = race(*calls, 5)
    mine, theirs = (abs(call() / call_by_pde(FITTED, 5, 10, strike) - 1) for call in calls)
    assert mine < 1e-8
    detail = f"{1e3 * ours:.1f} ms and {1e3 * peer:,.0f} ms"
    report("bond option: the tree's time over ours", peer / ours, least=100, detail=detail)
    detail = f"{mine:.0e} and {theirs:.0e}, against the PDE"
    report("bond option: the tree's error over ours", theirs / mine, least=100, detail=detail)
