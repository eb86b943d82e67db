"""Plot book100's CVA error against CPU time, for both samplers and for ORE.

    python bench/error_against_time.py [PICTURE.png]

The error is the root mean square, over seeds, of the gap to the value from quadrature.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import against_ore
import books
from run_case import timed_case

CASE, EXACT = books.case("book100"), books.case("book100.expected")["cva"]


def ours(sampler: str) -> Callable[[int, int], dict[str, Any]]:
    return lambda paths, seed: timed_case(CASE, paths, seed=seed, sampler=sampler, threads=1)


def ore(paths: int, seed: int) -> dict[str, Any]:
    options = "--mode", "amccg", "--seed", str(seed + 1)
    return against_ore.run("ore_peer.py", books.CASES / "book100.json", paths, *options)


def main() -> None:
    figure = Figure(figsize=(7, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, run, powers, seeds in (
        ("gtfk-xva, Sobol", ours("sobol"), range(10, 21, 2), 12),
        ("gtfk-xva, pseudo-random", ours("pseudo"), range(10, 21, 2), 12),
        ("ORE amccg", ore, range(10, 15, 2), 3),
    ):
        points = []
        for power in powers:
            runs = [run(2**power, seed) for seed in range(seeds)]
            error = np.sqrt(np.mean([(each["cva"] / EXACT - 1) ** 2 for each in runs]))
            points.append((np.median([each["cpu_seconds"]["total"] for each in runs]), error))
            print(f"{name:<26}{2**power:>10,} paths{points[-1][0]:>9.3f} s{error:>10.4%}")
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
    axes.set(xlabel="CPU seconds", ylabel="relative error of CVA", title="100 swaps, 120 dates")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(sys.argv[1] if sys.argv[1:] else "error-against-time.png")


if __name__ == "__main__":
    main()
