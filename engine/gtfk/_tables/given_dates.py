"""The checks on dates that a table is asked for."""

import numpy as np
from numpy.typing import ArrayLike

from gtfk._tables.dating import SAME_DATE
from gtfk._tables.lookup import TIME_SLACK
from gtfk_kernels import Floats, finite_array
from gtfk_kernels.errors import InputError


def checked_dates(times: ArrayLike, maturities: ArrayLike, horizon: float) -> tuple[Floats, Floats]:
    """A dated table's, as (date,) and (date, maturity)."""
    dates, ends = finite_array("times", times), finite_array("maturities", maturities, 0.0)
    if dates.ndim != 1 or not dates.size or (np.diff(dates) < 0).any():
        raise InputError("times must be a list of one time or more, in rising order")
    if ends.shape[:-1] not in ((), dates.shape) or not ends.ndim:
        raise InputError(
            f"maturities must have the shape (k,) or ({dates.size}, k), not {ends.shape}"
        )
    ends = np.array(np.broadcast_to(ends, (dates.size, ends.shape[-1])), order="C")
    for name, each in (("times", dates), ("maturities", ends)):
        if (wrong := each[(each < -TIME_SLACK) | (each > horizon + SAME_DATE)]).size:
            raise InputError(
                f"{name} must lie from 0 to the table's horizon of {horizon:g}, not at {wrong[0]:g}"
            )
    return dates.clip(0.0, horizon), ends.clip(0.0, horizon)


def check_dates(t: Floats, maturity: Floats, horizon: float) -> None:
    t, maturity = np.broadcast_arrays(t, maturity)
    in_order = (t >= -TIME_SLACK) & (t <= maturity + TIME_SLACK)
    wrong = ~(in_order & (maturity <= horizon + TIME_SLACK))
    if wrong.any():
        raise InputError(
            f"the table needs 0 ≤ t ≤ maturity ≤ its horizon of {horizon:g}, "
            f"not t = {t[wrong][0]:g} and maturity = {maturity[wrong][0]:g}"
        ) from None
