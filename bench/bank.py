"""A bank-size run: its time, its peak memory, and the parts that a cluster shares out.

    python bench/bank.py [--sets N] [--scheduler ADDRESS] [--out DIR]

Each netting set has 100 swaps in five currencies, and its own correlated counterparty. All rates
and intensities are Black-Karasinski. There are 10,000 paths and 120 dates. With --out, the run
is explained and its report is written.
"""

import argparse
import pickle
import time
from pathlib import Path

import books
import gtfk_mc as mc
from gtfk_mc._dates.days import days_of
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.settings import Settings
from gtfk_mc._products.resolve import checked_sets, resolve_sets
from run_case import peak_rss_mb

PATHS, DATES, MOST_MEGABYTES = 10_000, books.dates(120), 8000


def print_parts(market: mc.Market, book: list[mc.NettingSet]) -> None:
    marks, settings = [time.perf_counter()], Settings.checked(market, PATHS, 0, "sobol", 1, 0.95)
    sets = resolve_sets(checked_sets(book, market), market)
    plan = Plan.of(market, sets, days_of(books.TODAY, *DATES))
    print(f"schedules, on the client: {time.perf_counter() - marks[0]:.1f} s")
    job = plan.jobs[len(plan.jobs) // 2]
    Valuation(plan.jobs[0], plan.days, settings)
    marks = [time.perf_counter()]
    work = Valuation(job, plan.days, settings)
    marks.append(time.perf_counter())
    player = work.player()
    for blocks in work.tasks(settings):
        player.play(blocks)
    marks.append(time.perf_counter())
    flows, tables = (len(pickle.dumps(each)) / 1e6 for each in (job.sets, work.tables))
    print(f"{len(plan.jobs)} batches of {len(job.sets)} sets. One of them, on one thread:")
    print(f"  tables: {marks[1] - marks[0]:.2f} s, from {flows:.0f} MB of flows to {tables:.0f} MB")
    print(f"  paths: {marks[2] - marks[1]:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a bank-size run.")
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--scheduler")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    market, terms = books.market(given.sets, 5), books.swap_terms(100 * given.sets, 5)
    mc.xva(market, books.book(terms[:100]), paths=2, dates=DATES)
    start = time.perf_counter()
    book = books.book(terms, given.sets)
    options = {"client": given.scheduler, "explain": given.out is not None}
    result = mc.xva(market, book, paths=PATHS, dates=DATES, **options)
    if given.out:
        result.save(given.out)
        print(f"report.html: {(given.out / 'report.html').stat().st_size / 1e6:.1f} MB")
    seconds, peak = time.perf_counter() - start, peak_rss_mb()
    print(f"{len(terms):,} trades in {given.sets:,} netting sets: {seconds:.0f} s")
    print(f"CVA {result.cva:,.0f} ± {result.cva_error:,.0f}")
    print(f"peak memory: {peak:,.0f} MB (target: {MOST_MEGABYTES:,})")
    print_parts(market, book)
    raise SystemExit(peak > MOST_MEGABYTES)


if __name__ == "__main__":
    main()
