"""The terms of a collateral agreement."""

import math
from dataclasses import dataclass
from typing import Any

from gtfk import InputError
from gtfk_kernels import number, whole_number
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import parse_tenor
from gtfk_mc._market.market import decimal_rate

_FLOWS = Choices("paid", "stopped")
_RULES = Choices("held", "isda")
_LONGEST_MARGINED_PERIOD = 92


@dataclass(frozen=True, kw_only=True)
class Csa:
    """Cash collateral in the base currency. Balances are positive when we hold them.

    With thresholds H and H' and an independent amount A, the `independent_amount_rule` sets the
    collateral called for on a value V:

        "held" (the default):  max(V − H, 0) − max(−V − H', 0) + A
        "isda":                max(V + A − H, 0) − max(−V − A − H', 0)

    Parameters
    ----------
    threshold
        H: the counterparty posts the value above it. An infinite threshold makes the agreement
        one-way.
    own_threshold
        H': we post the value below −H'. By default it is `threshold`.
    mta
        The counterparty's minimum transfer.
    own_mta
        Ours, and by default the same.
    independent_amount
        A: it is due to us, or from us if negative.
    opening_balance
        What we hold before today's call. Without it, that call has already settled.
    call_every
        A tenor. Calls are made today and on every exposure date, or on the first one after each
        `call_every`.
    mpor_days
        The margin period of risk, for which the balance is frozen after a call.
    mpor_flows
        Whether trade flows in that period are "paid" or "stopped".
    collateral_spread
        What is paid on the balance over the short rate, as a decimal. It gives the ColVA.
    initial_margin_quantile
        With it, both sides also post that quantile of the value's move over the margin period, to a
        segregated account.
    independent_amount_rule
        Under "held", A is apart from the balance, and so from `opening_balance`. Under "isda" there
        is one balance, which includes it.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    threshold: float = 0.0
    own_threshold: float | None = None
    mta: float = 0.0
    own_mta: float | None = None
    independent_amount: float = 0.0
    opening_balance: float | None = None
    call_every: str | None = None
    mpor_days: int = 14
    mpor_flows: str = "paid"
    collateral_spread: float = 0.0
    initial_margin_quantile: float | None = None
    independent_amount_rule: str | None = None

    def __post_init__(self) -> None:
        def tidy(name: str, check: Any, *limits: float) -> None:
            if getattr(self, name) is not None or getattr(Csa, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name), *limits))

        for name in ("threshold", "own_threshold"):
            if getattr(self, name) != math.inf:
                tidy(name, number, 0.0)
        for name in ("mta", "own_mta"):
            tidy(name, number, 0.0)
        for name in ("independent_amount", "opening_balance"):
            tidy(name, number)
        tidy("mpor_days", whole_number, 0, 366)
        tidy("mpor_flows", _FLOWS)
        tidy("independent_amount_rule", _RULES)
        tidy("collateral_spread", decimal_rate, 0.2)
        tidy("initial_margin_quantile", number, 0.6, 0.9999)
        if self.call_every is not None and not any(parse_tenor(self.call_every) or ()):
            raise InputError(f"call_every must be a tenor such as '1M', not {self.call_every!r}")
        if self.initial_margin_quantile and not self.mpor_days:
            raise InputError(
                "initial margin covers the margin period, so mpor_days must be above 0"
            )
        if self.initial_margin_quantile and self.mpor_days > _LONGEST_MARGINED_PERIOD:
            raise InputError(
                "initial margin takes the margin period in one step, which holds up to "
                f"{_LONGEST_MARGINED_PERIOD} days, not {self.mpor_days}: lower mpor_days"
            )

    @property
    def _held_apart(self) -> float:
        """The part of the independent amount that is held outside the margin balance."""
        return 0.0 if self.independent_amount_rule == "isda" else self.independent_amount

    @property
    def _needs_rule(self) -> bool:
        """Whether it names no rule, though the two call for different collateral."""
        differ = self.independent_amount and (self.threshold or self.own_threshold)
        return bool(differ) and self.independent_amount_rule is None
