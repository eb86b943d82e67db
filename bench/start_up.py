"""Wall time of the example from an empty cache and from a full one.

    python bench/start_up.py

Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time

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
        first, *others = (seconds("-m", "gtfk_mc", "xva", folder) for _ in range(4))
        later = sorted(others)[1]
        numba = seconds("-c", "import numba; numba.njit(lambda: 0)()")
    print(f"Numba, compiling one empty function: {numba:.1f} s")
    print(f"first run: {first:.1f} s, {first / numba:.1f} times that (target: {FIRST_SECONDS} s)")
    print(f"later run: {later:.1f} s, {later / numba:.1f} times that (target: {LATER_SECONDS} s)")
    sys.exit(first > FIRST_SECONDS or later > LATER_SECONDS)


if __name__ == "__main__":
    main()
