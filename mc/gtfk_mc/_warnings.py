"""Warnings about results that are as defined, but may well not be what the user is after."""

import logging

import numpy as np

from gtfk._jit import Ints


def warn(message: str) -> None:
    logging.getLogger("gtfk").warning("gtfk: %s.", message)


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
