"""Rows of legs as one row of a swap, a swaption, a cap or a floor, where that says the same."""

from gtfk_mc._ore.legs import Row

_SHARED = "currency", "notional", "start", "end", "calendar", "roll", "stub", "payment_lag"
_OF_BOTH = {"type", "side", "months", "day_count", *_SHARED}
_OF_FIXED, _OF_FLOATING = _OF_BOTH | {"fixed_rate"}, _OF_BOTH | {"index", "spread", "fixing_lag"}


def _with_prefix(row: Row, prefix: str) -> Row:
    return {f"{prefix}_{k}" if k in ("months", "day_count") else k: x for k, x in row.items()}


def as_swap(rows: list[Row], kind: str, whole: Row) -> list[Row]:
    """`whole` has the terms of the whole trade."""
    if len(rows) == 2:
        fixed, floating = rows if "fixed_rate" in rows[0] else rows[::-1]
        are_plain = fixed.keys() <= _OF_FIXED and floating.keys() <= _OF_FLOATING
        are_alike = all(fixed.get(name) == floating.get(name) for name in _SHARED)
        if are_plain and are_alike and fixed["side"] != floating["side"]:
            both = _with_prefix(floating, "float") | _with_prefix(fixed, "fixed")
            return [both | whole | {"type": kind}]
    return [rows[0] | whole, *rows[1:]]


def as_strip(row: Row, kind: str, strike: float, position: str) -> list[Row]:
    """A cap or a floor, or no row."""
    if not row.keys() <= _OF_FLOATING - {"spread", "payment_lag"}:
        return []
    terms = {name: value for name, value in _with_prefix(row, "float").items() if name != "side"}
    return [terms | {"type": kind, "strike": strike, "position": position}]
