"""The library's errors, and the checks that raise them."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class InputError(ValueError):
    """An input is impossible. The message names it and says what to change."""

    __module__ = "gtfk"


class AccuracyError(ArithmeticError):
    """The method cannot give a result to the accuracy asked. The message says what to change."""

    __module__ = "gtfk"


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{name} has over 300 digits: correct it") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}")
    if not low <= result <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {wanted}, not {result:g}")
    return result


def positive(name: str, value: object) -> float:
    """`value` as a finite float above 0."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {result:g}")
    return result


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not (isinstance(value, int) or number(name, value) % 1 == 0):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= value <= high:
        number(name, value)  # Python cannot print an integer of any length.
        raise InputError(f"{name} must be from {low:,} to {high:,}, not {int(value):,}")
    return int(value)


def real_array(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """`values` as an array of floats, which may be NaN or infinite."""
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"{name} must be numbers, not dates: give times in years")
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of numbers") from None


def finite_array(name: str, values: ArrayLike, low: float = -math.inf) -> NDArray[np.float64]:
    """`values` as an array of finite floats, none below `low`."""
    array = real_array(name, values)
    wrong = ~(np.isfinite(array) & (array >= low))
    if wrong.any():
        where = "".join(f"[{index}]" for index in np.argwhere(wrong)[0])
        number(name + where, array[wrong][0], low)
    return array


def called(
    name: str, function: Callable[[Any], Any], y: NDArray[np.float64]
) -> NDArray[np.float64]:
    """A user's function on an array. It may give a constant, or take only one number at a time."""

    def at(point: float) -> Any:
        try:
            return function(point)
        except (ArithmeticError, ValueError):
            return math.nan
        except TypeError as error:
            raise InputError(f"{name} must be a function of y alone: {error}") from error

    with np.errstate(all="ignore"):
        try:
            values = function(y.copy())
        except (TypeError, ValueError):
            values = np.reshape([at(point) for point in y.ravel().tolist()], y.shape)
    if values is None or np.iscomplexobj(values) or np.shape(values) not in ((), y.shape):
        raise InputError(f"{name} must return one real number for each y")
    return np.broadcast_to(real_array(f"what {name} returns", values), y.shape)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    """`value`, which must be among the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}")
    return value
