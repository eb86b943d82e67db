"""CPU time of this checkout over that of another commit, job by job.

    python bench/against_commit.py COMMIT [JOB ...]

COMMIT may also be a folder that holds one. Each side is a process on one thread, and they take
turns, so that both meet the same load. The job `first` is the example's run with nothing compiled.
"""

import argparse
import functools
import inspect
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

ROOT, ROUNDS = Path(__file__).parents[1], 7


def jobs() -> dict[str, Callable[[], object]]:
    """They use public names alone, so that any commit can run them."""
    import numpy as np

    import books
    import gtfk
    import gtfk_mc as mc
    import margin_cost
    from run_case import build_market, value_case

    def on_dates(job: Callable) -> Callable:
        return lambda *terms, default_time=None, **options: job(*terms, **options)

    if "default_time" not in inspect.signature(mc.xva).parameters:
        mc.xva, mc.risk = on_dates(mc.xva), on_dates(mc.risk)
    on_desk = {"paths": 16_384, "dates": books.dates(120), "threads": 1}

    def case(name: str, paths: int = 131_072, **options: bool) -> Callable[[], object]:
        return lambda: value_case(books.case(name), paths, threads=1, **options)

    def desk(trades: int, sets: int = 1, job: Callable = mc.xva, **options: object) -> Callable:
        market, terms = books.market(sets, 3), books.swap_terms(trades * sets, 3)
        return lambda: job(market, books.book(terms, sets), **on_desk | options)

    def margined(trades: list, job: Callable = mc.xva, **options: object) -> Callable:
        book = mc.NettingSet("N", "C0", trades, mc.Csa(initial_margin_quantile=0.99))
        return lambda: job(market, book, paths=4096, dates="2W", threads=1, **options)

    @functools.cache
    def paths_for(error: float) -> int:
        """The fewest paths, as a power of 2, on which the desk's CVA states that relative error."""
        for paths in 2 ** np.arange(8, 24):
            runs = [desk(100, seed=seed, paths=int(paths))() for seed in range(4)]
            if np.mean([(each.cva_error / each.cva) ** 2 for each in runs]) <= error**2:
                break
        return int(paths)

    @functools.cache
    def quoter() -> Callable[[mc.Trade], object]:
        """By a Pricer, where the commit has one."""
        (held,), world = books.book(books.swap_terms(1000, 3)), books.market(1, 3)
        if hasattr(mc, "Pricer"):
            return functools.partial(mc.Pricer(world, held, **on_desk).incremental, held.name)
        return functools.partial(mc.incremental_xva, world, held, **on_desk)

    def quote(**terms: str) -> Callable[[], object]:
        usual = {"id": "new", "side": "payer", "notional": 1e7, "fixed_rate": 0.03}
        return lambda: quoter()(mc.Swap(start="2025-01-17", calendar="TARGET", **usual, **terms))

    market, curves = books.market(2, 3), {"kinds": ["zero_rate", "hazard", "fx_spot"]}
    cds = {"reference": "C1", "protection": "bought", "notional": 1e6, "spread": 0.01}
    swaps = mc.NettingSet("N", "C0", [mc.Cds(id=f"D{k}", end=f"{k}Y", **cds) for k in range(1, 11)])
    quotes = [
        mc.VolQuote(type="swaption", expiry=f"{k}Y", tenor="5Y", normal_vol=0.008)
        for k in (1, 3, 5)
    ]
    bermudan = {"side": "payer", "exercise_dates": books.dates(30)[1:5], **margin_cost.TERMS}
    bermudans = [mc.Swaption(id=f"B{k}", **bermudan) for k in range(30)]
    options = mc.NettingSet("N", "C0", [*bermudans, *margin_cost.caps(1)])
    tenors, cases = [f"{k}Y" for k in range(1, 11)], sorted(books.CASES.glob("*.expected.json"))
    names = [path.name.removesuffix(".expected.json") for path in cases]
    names = [name for name in names if "default_time" not in books.case(name)]
    w2 = build_market(books.case("w2_bk_rates_garch_credit")).rates["EUR"]
    table, states = (
        gtfk.BondTable.from_fitted(w2, 30),
        np.random.default_rng(0).lognormal(0, 0.8, 10**5),
    )
    return {
        **{name: case(name) for name in names},
        **{f"{name} risk": case(name, 65_536, risk=True) for name in names},
        "book100 small": case("book100", 2048),
        "book100 by trade": case("book100", 16_384, allocate=True),
        "c_csa by trade": case("c_csa", 16_384, allocate=True),
        "desk": desk(100),
        "desk to 0.4%": lambda: desk(100, paths=paths_for(0.004))(),
        "desk to 0.1%": lambda: desk(100, paths=paths_for(0.001))(),
        "quote of 10 years": quote(end="10Y"),
        "quote of 25 years, foreign": quote(end="25Y", currency="USD"),
        "desk by trade": desk(30, allocate=True),
        "desk risk": desk(100, job=mc.risk, **curves),
        "desk of 10,000": desk(10_000),
        "desk of 16 sets": desk(100, 16),
        "margin swaps": margined(margin_cost.swaps(3)[:30]),
        "margin caps": margined(margin_cost.caps(1)),
        "margin straddles": margined(margin_cost.straddles(3)),
        "margin risk": margined(margin_cost.swaps(1)[:10], mc.risk, **curves),
        "options": lambda: mc.xva(market, options, paths=4096, dates="1M", threads=1),
        "cds": lambda: mc.xva(market, swaps, paths=16_384, dates="1M", threads=1),
        "cds risk": lambda: mc.risk(market, swaps, paths=16_384, dates="1M", threads=1, **curves),
        "cds curves": lambda: [
            mc.cds_curve(books.TODAY, tenors, [0.01] * 10, 0.4, books.CURVE) for _ in range(10)
        ],
        "calibration": lambda: mc.calibrate(market, quotes, "black_karasinski", a=0.05, shift=0.01),
        "bond table of w2": lambda: gtfk.BondTable.from_fitted(w2, 30),
        "bond table, bulk reads": lambda: [
            table.bond(12.3, 12.3 + 2**k / 8, states) for k in range(8)
        ],
    }


def serve() -> None:
    """Name the jobs, and then answer each name with that job's seconds."""
    logging.disable(logging.WARNING)
    print(*(known := jobs()), sep=";", flush=True)
    for name in sys.stdin:
        start = time.process_time()
        known[name.strip()]()
        print(time.process_time() - start, flush=True)


def environment(tree: Path, **more: str) -> dict[str, str]:
    path = os.pathsep.join(str(tree / package) for package in ("engine", "mc"))
    return os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"} | more


def first_run(tree: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        for words in (["example", folder], ["xva", folder, "--out", f"{folder}/out"]):
            cold = environment(tree, NUMBA_CACHE_DIR=f"{folder}/cache")
            command = [sys.executable, "-m", "gtfk_mc", *words]
            subprocess.run(command, env=cold, capture_output=True, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def compare(other: Path, chosen: list[str]) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command = [sys.executable, __file__, "--serve"]
    sides = [subprocess.Popen(command, env=environment(tree), **pipes) for tree in (ROOT, other)]

    def seconds(side: subprocess.Popen, name: str) -> float:
        print(name, file=side.stdin)
        return float(side.stdout.readline())

    names, _ = (side.stdout.readline().strip().split(";") for side in sides)
    for name in (*names, "first"):
        if not chosen or any(word in name for word in chosen):
            if name == "first":
                times = [[first_run(tree) for tree in (ROOT, other)] for _ in range(2)]
            else:
                times = [[seconds(side, name) for side in sides] for _ in range(ROUNDS)]
            ours, theirs = map(min, zip(*times, strict=True))
            print(f"{name:<42}{ours / theirs:5.2f}  ({ours:.3f} s and {theirs:.3f} s)", flush=True)
    for side in sides:
        side.communicate()


def main() -> None:
    parser = argparse.ArgumentParser(description="Time this checkout against another commit.")
    parser.add_argument("commit")
    parser.add_argument("jobs", nargs="*", help="words in the names of the jobs to run")
    given = parser.parse_args()
    if Path(given.commit).is_dir():
        return compare(Path(given.commit), given.jobs)
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "-C", ROOT, "archive", given.commit])
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        compare(Path(folder), given.jobs)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
