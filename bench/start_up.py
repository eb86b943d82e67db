"""Wall time of the example from an empty cache and from a full one.

    python bench/start_up.py

Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

FIRST_SECONDS, LATER_SECONDS = 90, 5


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*words: str) -> float:
            start = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
            subprocess.run(
                [sys.executable, *words], env=environment, stdout=subprocess.DEVNULL, check=True
            )
            return time.perf_counter() - start

        seconds("-m", "gtfk_mc", "example", folder)
        plain = "-m", "gtfk_mc", "xva", folder
        with_report = *plain, "--out", f"{folder}/out"
        rows = [
            ("first run, with --out", seconds(*with_report), FIRST_SECONDS),
            ("later run", median(seconds(*plain) for _ in range(3)), LATER_SECONDS),
            (
                "later run, with --out",
                median(seconds(*with_report) for _ in range(3)),
                LATER_SECONDS,
            ),
        ]
        numba = seconds("-c", "import numba; numba.njit(lambda: 0)()")
    print(f"Numba, compiling one empty function: {numba:.1f} s")
    for name, taken, target in rows:
        print(f"{name}: {taken:.1f} s, {taken / numba:.1f} times that (target: {target} s)")
    sys.exit(any(taken > target for _, taken, target in rows))


if __name__ == "__main__":
    main()
