"""Random, ordinary markets and books, against QuantLib, closed forms and invariances.

    python bench/sweep.py                          300 cases
    python bench/sweep.py --first 17 --cases 1     case 17 again, with its inputs

A figure may be off by 0.5% of the right one, four of its standard errors, and 1e-7 of the notional.
The exit status is 1 if any is further off, or any input is refused.
"""

import argparse
import logging
import re
import statistics
import sys
import time
import traceback
from collections import defaultdict

import QuantLib as ql

from sweeps import invariances, references
from sweeps.case import Case, Comparison
from sweeps.draws import Draws

# Case n is of the n-th kind, round and round.
KINDS = [
    references.linear_trades,
    references.receivables,
    references.hull_white_exposures,
    references.hull_white_options,
    references.options_under_any_model,
    invariances.parities,
    invariances.rebooking,
    invariances.other_party,
    invariances.other_base_currency,
    invariances.trivial_csas,
    references.hull_white_collateral,
]
# Warnings that differ only in these names and numbers count as one.
_PARTICULARS = re.compile(r"(?<=^trade ).*?(?= compounds)|(?<=last flow of )[^:]*|\d+(?=D)")


def run(number: int, seed: int = 0, **options: int) -> Case:
    case = Case(Draws(f"{seed} {number}"), options)
    with ql.SavedSettings():
        try:
            KINDS[number % len(KINDS)](case)
        except Exception:
            case.refusal = traceback.format_exc(limit=-2)
        finally:
            ql.IndexManager.instance().clearHistories()
    return case


def failures(case: Case) -> list[str]:
    misses = [str(each) for each in case.comparisons if each.missed]
    return [*misses, case.refusal] if case.refusal else misses


def print_comparisons(cases: dict[int, Case]) -> None:
    kinds: dict[str, list[tuple[Comparison, int]]] = defaultdict(list)
    for number, case in cases.items():
        for each in case.comparisons:
            kinds[each.kind].append((each, number))
    print("| comparison | cases | figures | median allowance | worst gap / allowance | in case |")
    print("|---|---|---|---|---|---|")
    for kind, rows in sorted(kinds.items()):
        worst, number = max(rows, key=lambda row: (row[0].missed, row[0].used))
        counts = len({number for _, number in rows}), sum(each.figures for each, _ in rows)
        leeways = [each.leeway for each, _ in rows if each.leeway > 0]
        leeway = f"{statistics.median(leeways):.2%}" if leeways else "the floor"
        print(f"| {kind} | {counts[0]} | {counts[1]:,} | {leeway} | {worst.used:.2f} | {number} |")


def print_warnings(cases: dict[int, Case]) -> None:
    raised: dict[str, dict[int, None]] = defaultdict(dict)
    for number, case in cases.items():
        for warning in case.warnings:
            raised[_PARTICULARS.sub("…", warning)][number] = None
    for warning, numbers in raised.items():
        print(f"warned in {len(numbers)} cases, first in {min(numbers)}: {warning}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--paths", type=int, default=65_536)
    arguments = parser.parse_args()
    logging.getLogger("gtfk").setLevel(logging.ERROR)

    cases, began = {}, time.perf_counter()
    for number in range(arguments.first, arguments.first + arguments.cases):
        cases[number] = case = run(number, arguments.seed, paths=arguments.paths)
        if arguments.cases == 1:
            print(*case.inputs, *case.comparisons, "", sep="\n")
        for failure in failures(case):
            print(
                f"FAILED --seed {arguments.seed} --first {number} --cases 1: {failure}", flush=True
            )
    print_comparisons(cases)
    print_warnings(cases)
    failed = sum(bool(failures(case)) for case in cases.values())
    print(f"{failed} of {len(cases)} cases failed, in {time.perf_counter() - began:.0f} s")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
