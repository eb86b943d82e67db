"""Input past the stated limits, and runs that are cut short."""

import os
import signal
import tracemalloc
from pathlib import Path

import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, HAZARDS, TODAY, day, edit, market, swap, value

NOISY = gtfk.FittedModel.black_karasinski(HAZARDS, 0.1, 0.5)


def refused(call, message, megabytes):
    tracemalloc.start()
    try:
        with pytest.raises(gtfk.InputError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "size"), [("trades.csv", 2**30), ("run.toml", 2**26)])
def test_a_huge_file_is_not_read(demo, name, size):
    os.truncate(demo / name, size + 1)
    refused(lambda: mc.load_run(demo), f"{name} has {size + 1:,} bytes, over the limit", 50)


def test_too_many_rows_are_not_parsed(demo):
    (demo / "trades.csv").write_text("id,side\n" + "a,b\n" * 2_000_001)
    refused(lambda: mc.load_run(demo), "has 2,000,001 rows, over the limit", 40)


def test_too_many_trades_dates_paths_and_factors():
    book = mc.NettingSet("set", "A", [swap()] * 2_000_001)
    refused(lambda: mc.xva(market(), book), "2,000,001 trades, over the limit", 5)
    refused(lambda: value(market(), [swap(end="120Y")], dates="1D"), "dates after today, over", 20)
    refused(lambda: value(market(), [swap()], paths=2**32), "paths must be", 5)
    refused(lambda: market(foreign=dict.fromkeys(range(100), CURVE)), "101 currencies, over", 5)
    names = market(references={f"R{k}": mc.Credit(NOISY, 0.4) for k in range(1000)})
    terms = {"protection": "bought", "notional": 1, "spread": 0.01, "end": "1Y"}
    swaps = [mc.Cds(id=name, reference=name, **terms) for name in names.references]
    refused(lambda: value(names, swaps), "set has 1,003 factors to simulate together", 20)
    refused(lambda: mc.simulate(names, ["1Y"], paths=2), "1,003 factors", 5)


def test_too_many_coupons():
    legs = [swap(id=k, end="120Y", fixed_months=1, float_months=1) for k in range(70_000)]
    refused(lambda: value(market(), legs), "coupon periods, over the limit", 100)


def test_names_need_a_joint_law_only_where_they_share_paths():
    """Each is correlated with the rate, and so 50 of them could not all be independent."""
    names = {f"N{k}": mc.Credit(NOISY, 0.4) for k in range(50)}
    terms = {
        "asof": TODAY,
        "currency": "EUR",
        "rates": {"EUR": gtfk.FittedModel.hull_white(CURVE, 0.1, 0.01)},
    }
    links = {("IR:EUR", f"CR:{name}"): 0.75 for name in names}
    world = mc.Market(counterparties=names, correlations=links, **terms)
    alone = mc.Market(
        counterparties={"N7": names["N7"]}, correlations={("IR:EUR", "CR:N7"): 0.75}, **terms
    )
    book = mc.NettingSet("set", "N7", [swap(end="2Y")])
    assert mc.xva(world, book, paths=99).cva == mc.xva(alone, book, paths=99).cva

    cds = mc.Cds(id="C", reference="N8", protection="sold", notional=1, spread=0.01, end=day(400))
    with pytest.raises(gtfk.InputError, match="in netting set set is not positive semi-definite"):
        mc.xva(world, mc.NettingSet("set", "N7", [cds]))
    with pytest.raises(gtfk.InputError, match="among CR:N7, CR:N8, IR:EUR"):
        mc.Market(counterparties=names, correlations=links | {("CR:N7", "CR:N8"): 0.05}, **terms)


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_old_results_or_new(command, demo, monkeypatch, step, sign):
    def contents(name):
        return {path.name: path.read_bytes() for path in (demo / name).iterdir()}

    command("xva", demo, "--out", demo / "out")
    edit(demo / "run.toml", "seed = 1", "seed = 2")
    command("xva", demo, "--out", demo / "new")
    whole, owner = [contents("out"), contents("new")], Path if step == "write_bytes" else os
    act, calls = getattr(owner, step), []

    def interrupted(*arguments):
        calls.append(act(*arguments))
        if len(calls) == 2:
            signal.raise_signal(sign)

    monkeypatch.setattr(owner, step, interrupted)
    # A background job starts with interrupts ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(SystemExit, match=str(128 + sign)):
        command("xva", demo, "--out", demo / "out")
    assert contents("out") in whole


@pytest.mark.parametrize("digits", ["9" * 400, "9" * 5000, "0x" + "f" * 5000], ids=len)
def test_an_integer_of_endless_digits(demo, digits):
    edit(demo / "trades.csv", "25000000", digits)
    with pytest.raises(gtfk.InputError, match=r"row 3: .*notional must be a"):
        mc.load_run(demo)
    edit(demo / "run.toml", "format = 1", f"format = {digits}")
    with pytest.raises(gtfk.InputError, match=r"run\.toml, line \d+: a number has over 300 digits"):
        mc.load_run(demo)
    for name in ("paths", "seed", "pfe_quantile"):
        with pytest.raises(gtfk.InputError, match=f"{name} has over 300 digits"):
            value(market(), [swap()], **{name: 10 ** len(digits)})
