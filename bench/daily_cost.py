"""CPU time and memory of daily defaults, over those of monthly dates.

    python bench/daily_cost.py [--paths N]

The book is 100 staggered swaps in three Black-Karasinski currencies, with a correlated
counterparty. Each run has a process of its own. The time at equal error is the time on equal paths,
times the ratio of CVA's mean stated variances.
"""

import argparse
import logging
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import books
import gtfk_mc as mc
from run_case import peak_rss_mb

CSAS = {
    "no CSA": None,
    "a CSA": mc.Csa(),
    "a CSA with a threshold and a minimum transfer": mc.Csa(threshold=1e5, mta=5e4),
}


def measure(name: str, default_time: str, paths: int, seed: int) -> tuple[float, float, float]:
    """CPU seconds, the variance of CVA, and the process's peak in MB."""
    logging.disable(logging.WARNING)
    market, (plain,) = books.market(1, 3), books.book(books.swap_terms(100, 3))
    book, options = mc.NettingSet("N", "C0", plain.trades, CSAS[name]), {"threads": 1, "seed": seed}
    # A small run first loads the compiled code.
    mc.xva(market, book, paths=2, default_time=default_time, **options)
    start = time.process_time()
    result = mc.xva(market, book, paths=paths, default_time=default_time, **options)
    return time.process_time() - start, result.cva_error**2, peak_rss_mb()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paths", type=int, default=16_384)
    parser.add_argument("--seeds", type=int, default=8)
    given = parser.parse_args()
    print("| terms | monthly | daily | CPU | variance | CPU at equal error | memory |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in CSAS:
            runs = [
                [
                    pool.submit(measure, name, x, given.paths, seed).result()
                    for x in ("dates", "daily")
                ]
                for seed in range(given.seeds)
            ]
            (monthly, variance, memory), (daily, its_variance, its_memory) = (
                map(statistics.mean, zip(*side, strict=True)) for side in zip(*runs, strict=True)
            )
            cpu, noise = daily / monthly, its_variance / variance
            sides = f"{monthly:.2f} s, {memory:.0f} MB | {daily:.2f} s, {its_memory:.0f} MB"
            ratios = f"{cpu:.2f} | {noise:.2f} | {cpu * noise:.2f} | {its_memory / memory:.2f}"
            print(f"| {name} | {sides} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
