"""One likelihood of 10,000 observations, against SciPy's closed-form CIR density on as many.

    python bench/likelihood.py

Exits with 1 if the target is missed.
"""

import math
import sys
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import gtfk

COUNT, MOST_SECONDS = 10_000, 0.05


def seconds(work: Callable[[], object]) -> float:
    work()
    return float(np.median(timeit.repeat(work, number=1, repeat=9)))


def series(power: float, sigma: float, gaps: np.ndarray) -> np.ndarray:
    """dY = 0.3(0.04 − Y)dt + σY^power dW, by Euler steps in ln Y."""
    generator, y, observed = np.random.default_rng(0), 0.04, [0.04]
    for dt in (gaps / 8).tolist():
        for z in generator.standard_normal(8).tolist():
            vol = sigma * y ** (power - 1)
            y *= math.exp((0.3 * (0.04 / y - 1) - vol**2 / 2) * dt + vol * math.sqrt(dt) * z)
        observed.append(y)
    return np.array(observed)


def main() -> None:
    monthly = np.full(COUNT - 1, 1 / 12)
    spacings = {
        "daily": np.full(COUNT - 1, 1 / 252),
        "monthly": monthly,
        "uneven": np.random.default_rng(1).uniform(1 / 365, 1 / 12, COUNT - 1),
    }
    y, scale = series(0.5, 0.06, monthly), 0.06**2 * -math.expm1(-0.3 / 12) / 1.2
    law = stats.ncx2(4 * 0.3 * 0.04 / 0.06**2, y[:-1] * math.exp(-0.3 / 12) / scale, scale=scale)
    peer = seconds(lambda: law.logpdf(y[1:]).sum())
    print(f"SciPy's closed-form CIR, monthly: {1e3 * peer:.1f} ms")

    own = gtfk.Diffusion(lambda y: 0.3 * (0.04 - y), lambda y: 0.5 * y, domain=(0, math.inf))
    slowest = 0.0
    for name, model, power, sigma in (
        ("Black-Karasinski", gtfk.BlackKarasinski(0.3, -3.4, 0.5), 1.0, 0.5),
        ("GARCH", gtfk.Garch(0.3, 0.04, 0.5), 1.0, 0.5),
        ("GARCH as a Diffusion", own, 1.0, 0.5),
        ("CIR", gtfk.CIR(0.3, 0.04, 0.06), 0.5, 0.06),
    ):
        for spacing, gaps in spacings.items():
            times = np.append(0.0, np.cumsum(gaps))
            taken = seconds(partial(gtfk.log_likelihood, model, series(power, sigma, gaps), times))
            print(f"{name:<22}{spacing:<9}{1e3 * taken:>7.1f} ms, {taken / peer:.1f} times SciPy's")
            slowest = max(slowest, taken)
    print(f"target: {1e3 * MOST_SECONDS:.0f} ms")
    sys.exit(slowest > MOST_SECONDS)


if __name__ == "__main__":
    main()
