"""The checks of a run, and how they are shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._results.views import Cell, Row, View

CHECKS = {
    "quotes": "Each curve that was built from quotes gives those instruments a value of 0.",
    "curve": "On the run's own paths, the mean discount or survival is today's curve, within 8 "
    "standard errors and 0.5% of its decay.",
    "option": "On each grid that values options, one at the money is within 0.5% of a formula, "
    "both today and on the eve of its expiry.",
    "table": "Bonds match those of tables with half the spacing in state and in time, over the "
    "states of 99.8% of paths.",
    "martingale": "On the run's own paths, the mean of a discounted bond is its price today, "
    "within 6 standard errors and 0.0001.",
}


class Check(NamedTuple):
    """One factor's worst point in one kind of check.

    `error` is on a notional of 1, or in an "option" check a share of the value. The other kinds are
    "quotes", "curve", "table" and "martingale".
    """

    kind: str
    factor: str
    where: str
    error: float
    limit: float
    passed: bool


def worst_point(kind: str, factor: str, places: list[str], errors: Floats, limits: Floats) -> Check:
    """The check at the place whose error is nearest to its limit, or furthest over it."""
    errors, limits = np.broadcast_arrays(np.nan_to_num(np.abs(errors), nan=1.0).ravel(), limits)
    at = int((errors / limits).argmax())
    error, limit = float(errors[at]), float(limits[at])
    return Check(kind, factor, places[at], error, limit, error <= limit)


def verdict(checks: Sequence[Check]) -> str:
    failed, count = sum(not check.passed for check in checks), len(checks)
    return f"{failed:,} of {count:,} checks failed" if failed else f"All {count:,} checks passed"


def closeness(check: Check) -> float:
    """To its limit."""
    return check.error / check.limit


def checks_view(heading: str, checks: list[Check]) -> View:
    rows = [
        Row(
            (check.kind, check.factor, check.where, "passed" if check.passed else "FAILED"),
            [Cell(x, f"{x:.1e}") for x in (check.error, check.limit)],
            is_alarm=not check.passed,
        )
        for check in checks
    ]
    names = ["check", "factor", "worst point", "result"]
    return View(
        heading,
        names,
        ["error", "limit"],
        rows,
        "Errors are on a notional of 1, or of an option's value.",
    )
