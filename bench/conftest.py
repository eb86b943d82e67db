"""`pytest bench` ends with a table of ratios. A wrong number fails; a slow machine does not."""

import os
import statistics
import time
from collections.abc import Callable
from typing import Any

import pytest

# Peers that use BLAS get one thread, as we do.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_ROWS: list[tuple[str, str, str, str]] = []


@pytest.fixture
def report() -> Callable[..., None]:
    def add(
        work: str, ratio: float, *, least: float = 0, most: float = 0, detail: str = ""
    ) -> None:
        met = ratio >= least if least else ratio <= most
        target = f"{'≥' if least else '≤'} {least or most:g}" + ("" if met else ", NOT MET")
        _ROWS.append((work, f"{ratio:,.{0 if ratio > 99 else 2}f}", target, detail))

    return add


@pytest.fixture
def race(benchmark: Any) -> Callable[..., tuple[float, float]]:
    def run(
        ours: Callable[[], object], peer: Callable[[], object], rounds: int = 9
    ) -> tuple[float, float]:
        """The median seconds of each. They take turns, so that both meet the same load."""
        times = []

        def time_the_peer() -> None:
            start = time.perf_counter()
            peer()
            times.append(time.perf_counter() - start)

        benchmark.pedantic(ours, setup=time_the_peer, rounds=rounds, warmup_rounds=1)
        benchmark.extra_info["peer_seconds"] = statistics.median(times[1:])
        return benchmark.stats.stats.median, benchmark.extra_info["peer_seconds"]

    return run


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.section("ratios")
    for work, ratio, target, detail in _ROWS:
        terminalreporter.line(f"{work:<46}{ratio:>9}  {target:<17}{detail}")
