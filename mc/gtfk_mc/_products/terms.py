"""The checks on a trade's terms. A term's name settles its check, in every kind of trade."""

import datetime
import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from gtfk import InputError
from gtfk_kernels import number, whole_number
from gtfk_mc._basics.names import Choices, flag as flag, label
from gtfk_mc._dates.calendars import SCHEDULE_ROLLS, calendar_name
from gtfk_mc._dates.day_counts import DAY_COUNTS
from gtfk_mc._dates.days import to_date
from gtfk_mc._dates.schedule import STUBS, period_length
from gtfk_mc._market.market import decimal_rate

MAX_AMOUNT = 1e18
FLAGS = "end_of_month", "overnight", "zero_coupon", "averaged", "observation_shift"


def _notional(name: str, value: object) -> float:
    size = number(name, value)
    if not 0 < size <= MAX_AMOUNT:
        raise InputError(
            f"{name} must be above 0 and at most {MAX_AMOUNT:g}, not {size:g}: "
            "the side gives the direction"
        )
    return size


def _dates(name: str, value: Any) -> tuple[datetime.date, ...]:
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    dates = [to_date(f"an entry of {name}", date) for date in listed]
    # In a schedule, that is most likely a mistyped year.
    if name == "dates" and (early := [y for x, y in itertools.pairwise(dates) if y < x]):
        raise InputError(f"dates must rise, but {early[0]} follows a later one: correct it")
    return tuple(sorted(set(dates)))


def _gearing(name: str, value: object) -> float:
    if not (gearing := number(name, value, -100.0, 100.0)):
        raise InputError("a gearing of 0 leaves a fixed rate: give a fixed_rate instead")
    return gearing


def _steps(
    name: str, value: Any, check: Callable[[str, Any], float]
) -> tuple[tuple[datetime.date, float], ...]:
    try:
        steps = dict(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must map dates to numbers, not {value!r}") from None
    checked = ((to_date(f"a date of {name}", d), check(name, n)) for d, n in steps.items())
    return tuple(sorted(checked))


# By the last words of the name, so that `pay_months` is checked as `months` is.
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("currency", "index", "reference", "asset"), label),
    **dict.fromkeys(("notional", "buy_amount", "sell_amount", "reset_amount"), _notional),
    **dict.fromkeys(("quantity", "price", "premium"), _notional),
    "gearing": _gearing,
    "amount": partial(number, low=-MAX_AMOUNT, high=MAX_AMOUNT),
    **dict.fromkeys(("rate", "spread", "strike", "cap", "floor"), decimal_rate),
    **dict.fromkeys(("start", "date", "expiry"), to_date),
    "dates": _dates,
    "notional_steps": partial(_steps, check=partial(number, low=0, high=MAX_AMOUNT)),
    "steps": partial(_steps, check=decimal_rate),
    "months": period_length,
    **dict.fromkeys(("lag", "lookback", "lockout"), partial(whole_number, low=0, high=30)),
    **dict.fromkeys(FLAGS, flag),
    "day_count": DAY_COUNTS,
    "calendar": calendar_name,
    "roll": SCHEDULE_ROLLS,
    "stub": STUBS,
    "side": Choices("payer", "receiver"),
    "position": Choices("long", "short"),
    "protection": Choices("bought", "sold"),
    "settlement": Choices("physical", "cash", "par_yield"),
    "right": Choices("call", "put"),
    "exchanges": Choices("both", "start", "end", "none"),
    "resets": Choices("pay", "receive"),
}


def lookup(table: dict[str, Any], name: str) -> Any:
    """The entry for a term's name, or for that name without its first word."""
    return table.get(name) or table.get(name.partition("_")[2])


def check_of(name: str) -> Callable[[str, Any], Any] | None:
    return lookup(_CHECKS, name)
