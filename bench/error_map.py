"""The error of GTFK bonds over volatility and maturity, and the order of the composed scheme.

    python bench/error_map.py

Prints Markdown tables. The reference is the PDE solver at a tolerance of 1e-11.
"""

import dataclasses
import math
import timeit
from functools import partial

import numpy as np

import gtfk
from gtfk._models.reach import span
from gtfk._steps.grid import Grid
from gtfk._steps.step import Steps

MODELS = {
    "Black-Karasinski": gtfk.BlackKarasinski(0.1, math.log(0.04), 0.85),
    "GARCH": gtfk.Garch(0.1, 0.04, 0.6),
}
Y0, MATURITIES, SIGMAS = 0.06, (1, 5, 10, 20, 30), (0.25, 0.5, 0.85, 1.2)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n")


def short(error: float) -> str:
    return f"{abs(error):.0e}".replace("e-0", "e-")


def gap(model: gtfk.Model, maturity: float, method: str) -> str:
    exact = gtfk.bond(model, Y0, maturity, method="pde", tol=1e-11)
    try:
        return short(gtfk.bond(model, Y0, maturity, method=method) / exact - 1)
    except gtfk.AccuracyError:
        return "refused"


def fixed_step_gap(model: gtfk.Garch | gtfk.BlackKarasinski, step: float) -> str:
    x0 = math.log(Y0)
    grid = Grid._covering(*span(model, (x0, x0), 30, 1.0, 9.0), 0.05, x0, 24)
    bonds = Steps(model, grid)(step).band(1.0).backward(np.ones(grid.size), round(30 / step))
    return short(bonds[grid.index(x0)] / gtfk.bond(model, Y0, 30, method="pde", tol=1e-11) - 1)


def main() -> None:
    rows = [
        [
            name,
            f"{sigma}",
            *(f"{gap(varied, t, 'single')} / {gap(varied, t, 'composed')}" for t in MATURITIES),
        ]
        for name, model in MODELS.items()
        for sigma in SIGMAS
        for varied in [dataclasses.replace(model, sigma=sigma)]
    ]
    print_table(["model", "σ", *(f"{t}y" for t in MATURITIES)], rows)

    steps = (1, 2, 4, 8)
    rows = [
        [name, *(fixed_step_gap(model, 1 / n) for n in steps)] for name, model in MODELS.items()
    ]
    print_table(["steps a year", *map(str, steps)], rows)

    for name, model in MODELS.items():
        ours, pde = (
            min(
                timeit.repeat(partial(gtfk.bond, model, Y0, 30, method=method), number=1, repeat=20)
            )
            for method in ("composed", "pde")
        )
        print(f"one 30y {name} bond: composed {1e3 * ours:.1f} ms, PDE {1e3 * pde:.1f} ms")


if __name__ == "__main__":
    main()
