"""CPU time of the same ten swaps with a CSA and without.

    python bench/collateral_cost.py

Exits with 1 if the target is missed.
"""

import sys

from against_ore import BENCH, typical_run

MOST_RATIO = 3


def main() -> None:
    ratios = []
    for paths in (16_384, 131_072):
        plain, margined = (
            typical_run(BENCH.parent / f"tests/cases/{name}.json", paths)["cpu_seconds"]["total"]
            for name in ("b_netting10", "c_csa")
        )
        ratios.append(margined / plain)
        print(f"{paths:,} paths: {margined:.3f} s with a CSA, {ratios[-1]:.2f} times {plain:.3f} s")
    print(f"target: at most {MOST_RATIO} times")
    sys.exit(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    main()
