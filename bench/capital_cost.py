"""What capital costs, and how far KVA with options is from today's calculation on each path.

python bench/capital_cost.py [cost_of_kva] [cost_of_saccr] [error_of_options]

Times are CPU seconds, the least of five; but for SA-CCR's, which is one run's.
"""

import dataclasses
import sys
import time
from pathlib import Path

import books
import gtfk_mc as mc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from capital_twin import DATES, MARKET, slow_kva


def seconds(job, *arguments, **options) -> float:
    start = time.process_time()
    job(*arguments, **options)
    return time.process_time() - start


def cost_of_kva() -> None:
    plain, (book,) = books.market(1, 3), books.book(books.swap_terms(100, 3))
    credit = dataclasses.replace(
        plain.counterparties["C0"], sector="financial", rating="A", risk_weight=0.5
    )
    costed = dataclasses.replace(
        plain, counterparties={"C0": credit}, capital=mc.Capital(hurdle_rate=0.1)
    )
    on_dates = {"dates": books.dates(120), "default_time": "dates"}
    for name, csa, options in (
        ("120 dates", None, on_dates),
        ("daily", None, {}),
        ("daily, CSA", mc.Csa(), {}),
    ):
        held = dataclasses.replace(book, csa=csa)
        runs = [
            [seconds(mc.xva, x, held, paths=16_384, threads=1, **options) for x in (plain, costed)]
            for _ in range(5)
        ]
        without, with_it = map(min, zip(*runs, strict=True))
        print(f"desk, {name:<12}{without:6.2f} s{with_it:6.2f} s{with_it / without:6.2f} times")


def cost_of_saccr() -> None:
    market, book = books.market(1000, 3), books.book(books.swap_terms(100_000, 3), 1000)
    print(f"SA-CCR of 100,000 swaps in 1,000 sets: {seconds(mc.capital, market, book):.1f} s")


def error_of_options() -> None:
    """Each expires on the last date, as the twin knows no past exercise."""
    swaption = {
        "side": "payer",
        "notional": 1e6,
        "fixed_rate": 0.04,
        "currency": "USD",
        "start": DATES[2],
        "end": "5Y",
        "settlement": "cash",
    }
    for position in ("long", "short"):
        for trade in (
            mc.FxOption("X", DATES[2], "USD", 1e6, "EUR", 9e5, position=position),
            mc.Swaption(id="X", position=position, **swaption),
        ):
            book = mc.NettingSet("set", "A", [trade])
            found = mc.xva(MARKET, book, paths=128, dates=DATES[:3], default_time="dates").kva
            error = found / slow_kva([trade], None, 128, 3, with_model=True)[0] - 1
            print(f"a {position} {type(trade).__name__} alone: KVA is {error:+.1%} from the twin's")


if __name__ == "__main__":
    for job in (cost_of_kva, cost_of_saccr, error_of_options):
        if job.__name__ in (sys.argv[1:] or [job.__name__]):
            job()
