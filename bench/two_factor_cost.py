"""CPU time of runs with two factors, over that of the same book with the first factor alone.

python bench/two_factor_cost.py

Each time is the least of three, on 65,536 paths, and includes the building of lattices and tables.
"""

import dataclasses
import json
import time
from collections.abc import Callable
from pathlib import Path

import gtfk_mc as mc
import run_case

CASE = Path(__file__).parents[1] / "tests/cases/two_factors/t2_two_factor_black_karasinski.json"


def least_seconds(job: Callable[[mc.Market], object], market: mc.Market) -> float:
    seconds = []
    for _ in range(3):
        start = time.process_time()
        job(market)
        seconds.append(time.process_time() - start)
    return min(seconds)


def main() -> None:
    case = json.loads(CASE.read_text())
    two, swaps = run_case.build_market(case), run_case.build_book(case)
    one = dataclasses.replace(two, rates={"EUR": two.rates["EUR"].factors[0]})
    terms = {"notional": 1e7, "start": "2026-01-15", "end": "10Y"}
    yearly = [f"{year}-01-15" for year in range(2026, 2036)]
    bermudan = mc.Swaption(id="B", side="payer", fixed_rate=0.03, exercise_dates=yearly, **terms)
    added = *swaps.trades, bermudan, mc.Cap(id="C", strike=0.035, **terms)
    options = dataclasses.replace(swaps, trades=added)
    on_dates = {"dates": case["exposure_dates"], "default_time": "dates"}
    jobs = {
        "case t2": lambda x: mc.xva(x, swaps, **on_dates),
        "with daily defaults": lambda x: mc.xva(x, swaps),
        "its curve risk": lambda x: mc.risk(x, swaps, kinds=["zero_rate"], **on_dates),
        "with a Bermudan and a cap, daily": lambda x: mc.xva(x, options),
    }
    for name, job in jobs.items():
        first, both = least_seconds(job, one), least_seconds(job, two)
        print(f"{name:<34}{first:7.2f} s{both:7.2f} s{both / first:6.1f} times")


if __name__ == "__main__":
    main()
