"""Against ourselves: more work, more threads, and better random numbers."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import against_ore
import books
import gtfk_mc as mc
from run_case import value_case


def valuation(paths=16_384, dates=120, sets=1, trades=100, threads=1):
    """It starts from the trades' terms, so building them and their schedules counts."""
    market, terms, days = books.market(sets), books.swap_terms(trades * sets), books.dates(dates)
    return lambda: mc.xva(market, books.book(terms, sets), paths=paths, dates=days, threads=threads)


def test_ten_thousand_staggered_swaps(race, report):
    many, few = race(*(valuation(paths=131_072, trades=count) for count in (10_000, 100)), 5)
    report("10,000 swaps over 100", many / few, most=3, detail=f"{many:.2f} s and {few:.2f} s")


@pytest.mark.parametrize(
    ("size", "usual"), [("paths", 65_536), ("dates", 120), ("sets", 4), ("trades", 1000)]
)
def test_ten_times_the_size(race, report, size, usual):
    large, small = race(valuation(**{size: 10 * usual}), valuation(**{size: usual}), 5)
    detail = f"{large:.2f} s and {small:.2f} s"
    report(f"{10 * usual:,} {size} over {usual:,}", large / small, most=11, detail=detail)


def test_memory_against_paths(report):
    case = books.CASES / "book100.json"
    runs = (against_ore.run("run_case.py", case, paths) for paths in (2, 2**14, 2**22))
    _, few, many = (each["peak_rss_mb"] for each in runs)
    detail = f"{many:.0f} MB and {few:.0f} MB"
    report("memory: 4 million paths over 16,384", many / few, most=1.1, detail=detail)


def test_memory_against_reference_names(report):
    def megabytes(names):
        script = [sys.executable, str(against_ore.BENCH / "many_names.py"), str(names)]
        return float(subprocess.run(script, stdout=subprocess.PIPE, check=True).stdout)

    _, few, many = map(megabytes, (1, 25, 500))
    detail = f"{many:.0f} MB and {few:.0f} MB"
    report("memory: 500 CDS names over 25, weekly", many / few, most=2, detail=detail)


def machines_own_gain():
    """Two virtual cores may be one real one, or be shared with others."""
    matrix = np.ones((200, 200))

    def seconds(threads):
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: [(matrix @ matrix)[0, 0] for _ in range(400)], range(2)))
        return time.perf_counter() - start

    return np.median([seconds(1) / seconds(2) for _ in range(7)])


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
@pytest.mark.parametrize(("paths", "sets"), [(2**19, 1), (2**14, 64)])
def test_two_threads(race, report, paths, sets):
    two, one = race(*(valuation(paths, sets=sets, threads=count) for count in (2, 1)), 5)
    work = f"{sets} × {paths:,} paths"
    detail = f"{two:.2f} s and {one:.2f} s; plain arithmetic gains {machines_own_gain():.2f}"
    report(f"one thread over two, {work}", one / two, least=1.8, detail=detail)


def test_sobol_against_pseudo_random_numbers(report):
    case, scatter, stated = books.case("w1_gaussian_rates_bk_credit"), {}, {}
    for sampler in ("sobol", "pseudo"):
        runs = [value_case(case, 16_384, seed=seed, sampler=sampler) for seed in range(100)]
        cva, errors = (np.array([run[key] for run in runs]) for key in ("cva", "cva_error"))
        scatter[sampler], stated[sampler] = cva.std(ddof=1), np.sqrt((errors**2).mean())
        assert stated[sampler] == pytest.approx(scatter[sampler], rel=0.25)
    detail = f"100 seeds; Sobol's stated error is {stated['sobol'] / scatter['sobol']:.2f} of it"
    ratio = scatter["pseudo"] / scatter["sobol"]
    report("w1's CVA scatter: pseudo-random over Sobol", ratio, least=5, detail=detail)
