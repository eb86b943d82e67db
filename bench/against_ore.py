"""CPU time against ORE's fastest mode on one case, and memory against the number of paths.

    python bench/against_ore.py [CASE.json] [--paths N]

Needs the `bench` extra. Exits with 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

BENCH = Path(__file__).parent
MOST_MEGABYTES = 500


def run(script: str, case: Path, paths: int, *options: str) -> dict[str, Any]:
    command = [sys.executable, str(BENCH / script), str(case), "--paths", str(paths), *options]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        sys.exit(f"error: {script} failed; is the bench extra installed?")
    return json.loads(done.stdout)


def typical_run(case: Path, paths: int, *options: str) -> dict[str, Any]:
    # The first of these may compile, which takes memory that a later run does not.
    runs = [run("run_case.py", case, paths, *options) for _ in range(6)][1:]
    return sorted(runs, key=lambda result: result["cpu_seconds"]["total"])[len(runs) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare CPU time and memory with ORE.")
    parser.add_argument(
        "case", type=Path, nargs="?", default=BENCH.parent / "tests/cases/book100.json"
    )
    parser.add_argument("--paths", type=int, default=16_384)
    given = parser.parse_args()

    median = typical_run(given.case, given.paths)
    ore = run("ore_peer.py", given.case, given.paths, "--mode", "amccg")
    million = run("run_case.py", given.case, 1_000_000)

    print(f"{'':<12}{'paths':>10}{'CPU s':>10}{'peak MB':>10}{'CVA':>14}")
    for name, paths, result in (
        ("ORE amccg", given.paths, ore),
        ("gtfk-xva", given.paths, median),
        ("gtfk-xva", 1_000_000, million),
    ):
        seconds, memory = result["cpu_seconds"]["total"], result["peak_rss_mb"]
        print(f"{name:<12}{paths:>10,}{seconds:>10.3f}{memory:>10.0f}{result['cva']:>14,.0f}")
    least = 500 if given.case.stem == "book100" else 100
    ratio = ore["cpu_seconds"]["total"] / median["cpu_seconds"]["total"]
    print(f"ORE takes {ratio:.0f} times the CPU time (target: at least {least}).")
    print(f"A million paths take {million['peak_rss_mb']:.0f} MB (target: {MOST_MEGABYTES}).")
    sys.exit(ratio < least or million["peak_rss_mb"] > MOST_MEGABYTES)


if __name__ == "__main__":
    main()
