"""What a desk waits for, in valuations of the same book: results by trade, and all risks."""

import dataclasses
import functools
from datetime import timedelta

import pytest

import books
import gtfk
import gtfk_mc as mc

MARKET = books.market(1, 3)
OPTIONS = {"paths": 16_384, "dates": books.dates(120), "default_time": "dates", "threads": 1}


def desk(trades, job=mc.xva, market=MARKET, **options):
    book = books.book(books.swap_terms(trades, 3))
    return functools.partial(job, market, book, **OPTIONS, **options)


def test_positive_rates_against_gaussian_ones(race, report):
    """The same book and credit, with rates of about the same normal volatility."""
    rates = dict.fromkeys(MARKET.rates, gtfk.FittedModel.hull_white(books.CURVE, 0.05, 0.0085))
    positive, gaussian = desk(100), desk(100, market=dataclasses.replace(MARKET, rates=rates))
    result = positive()
    assert result.cva == pytest.approx(gaussian().cva, rel=0.25)
    ours, plain = race(positive, gaussian)
    detail = f"{ours:.2f} s and {plain:.2f} s; CVA ± {result.cva_error / result.cva:.2%}"
    report("desk: Black-Karasinski over Hull-White", ours / plain, most=2, detail=detail)


@pytest.mark.parametrize("trades", [100, 10_000])
def test_allocation(race, report, trades):
    allocated = desk(trades, allocate=True)
    result = allocated().netting_sets["N0"]
    assert sum(each["cva"] for each in result.allocation.values()) == pytest.approx(result.cva)
    ours, plain = race(allocated, desk(trades), 5)
    detail = f"{ours:.2f} s and {plain:.2f} s"
    report(f"desk: allocation to {trades:,} trades", ours / plain, most=3, detail=detail)


def test_fifty_fx_options(race, report):
    (swaps,) = books.book(books.swap_terms(100, 3))
    options = [
        mc.FxOption(
            f"O{k}", books.TODAY + timedelta(30 + 73 * k), bought, 1e6, "EUR", 8e5 + 8e3 * k
        )
        for k, bought in enumerate(["USD", "GBP"] * 25)
    ]
    book = dataclasses.replace(swaps, trades=[*swaps.trades, *options])
    ours, plain = race(functools.partial(mc.xva, MARKET, book, **OPTIONS), desk(100), 5)
    detail = f"{ours:.2f} s and {plain:.2f} s"
    report("desk: with 50 FX options of up to ten years", ours / plain, most=3, detail=detail)


def test_every_kind_of_risk(race, report):
    risk = desk(100, mc.risk)
    rows = risk().sensitivities
    assert {"zero_rate", "volatility", "mean_reversion", "correlation"} < {x.kind for x in rows}
    ours, plain = race(risk, desk(100), 5)
    detail = f"{ours:.2f} s and {plain:.2f} s; {len(rows)} sensitivities"
    report("desk: every kind of risk", ours / plain, most=6, detail=detail)
