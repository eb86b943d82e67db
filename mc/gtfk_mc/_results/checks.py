"""The checks of a run, and how they are shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._results.views import Cell, Row, View

# In the order in which they are shown. The report's template says what each one means.
CHECK_KINDS = "quotes", "curve", "option", "table", "martingale"


class Check(NamedTuple):
    """One factor's worst point in one kind of check.

    Attributes
    ----------
    kind
        "quotes", "curve", "option", "table" or "martingale".
    factor
        The factor or curve that was checked.
    where
        The point whose error is nearest to its limit, or furthest over it.
    error
        The error there: on a notional of 1, or in an "option" check a share of the value.
    limit
        The largest error allowed there.
    passed
        Whether the error is within the limit.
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
    note = "Errors are on a notional of 1, or of an option's value."
    return View(heading, names, ["error", "limit"], rows, note)
