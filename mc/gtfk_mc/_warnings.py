"""Warnings about results that are as defined, but may well not be what the user is after."""

import logging

import numpy as np

from gtfk._jit import Ints
from gtfk_mc._results import XvaResult


def warn(message: str) -> None:
    logging.getLogger("gtfk").warning("gtfk: %s.", message)


def warn_of_negative_costs(result: XvaResult) -> None:
    for name, part in result.netting_sets.items():
        if min(part.cva, part.dva) < -1e-9 * (part.epe.max() + part.ene.max()):
            warn(
                f"{name} has a negative CVA or DVA, because a Gaussian intensity goes below "
                "0. Black-Karasinski and GARCH keep it positive"
            )


def warn_of_sparse_dates(days: Ints, last_days: dict[str, int], margin_periods: list[int]) -> None:
    """`days` are today and the exposure dates, and `last_days` those of each set's last flow."""
    unseen = [name for name, last in last_days.items() if days[0] + 1 < last <= days[1]]
    if unseen:
        warn(f"no exposure date falls before the last flow of {', '.join(unseen[:5])}: add some")
    if margin_periods and np.diff(days).max() > min(margin_periods):
        warn(
            "exposure dates are further apart than a margin period, so which payments fall in one "
            f"is down to chance: set dates to {min(margin_periods)}D or less"
        )
