"""How often a long Hull-White receiver's CVA misses its closed form by over two stated errors.

python bench/heavy_tails.py
"""

import logging
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from mc.valuation.test_heavy_tails import misses

SEEDS = 400
MODELS = [
    (0.03, 0.01, 30),
    (0.0, 0.011, 30),
    (0.01, 0.01, 50),
    (0.001, 0.012, 50),
    (0.0, 0.015, 50),
]


def main() -> None:
    logging.disable(logging.WARNING)
    print(f"{'a':>6}{'sigma':>7}{'years':>6}{'paths':>8}  {'sampler':<8}{'low':>7}{'high':>7}")
    for a, sigma, years in MODELS:
        for paths, sampler in ((4096, "sobol"), (65_536, "sobol"), (65_536, "pseudo")):
            z = misses(a, sigma, years, SEEDS, paths=paths, sampler=sampler)
            low, high = (z < -2.13).mean(), (z > 2.13).mean()
            print(f"{a:>6}{sigma:>7}{years:>6}{paths:>8,}  {sampler:<8}{low:>7.1%}{high:>7.1%}")


if __name__ == "__main__":
    main()
