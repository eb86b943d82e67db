"""How a bank reckons capital, and what that costs it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gtfk import InputError
from gtfk_kernels import number
from gtfk_mc._basics.names import Choices, label
from gtfk_mc._basics.read_only import ReadOnly
from gtfk_mc._market.capital_rules import Rules, basel, read_rules

INVESTMENT_GRADES = "AAA", "AA", "A", "BBB", "IG"
_RATINGS = Choices(*INVESTMENT_GRADES, "BB", "B", "CCC", "HY", "unrated")
# Risk-weighted assets are this many times a capital charge.
RWA_PER_CHARGE = 12.5


def checked_rating(rating: object) -> str:
    """Without its notch."""
    return _RATINGS("rating", label("rating", rating).rstrip("+-−"))


@dataclass(frozen=True, kw_only=True)
class Capital:
    """The terms of regulatory capital. With a `hurdle_rate`, every valuation has a KVA.

        KVA = hurdle rate · ∫ E[survival · D · K] dt
        K = capital ratio · (risk weight · EAD + 12.5 · cva_share · stand-alone BA-CVA charge)

    Parameters
    ----------
    hurdle_rate
        The yearly cost of capital, as a decimal.
    capital_ratio
        The capital that is held, over risk-weighted assets.
    cva_share
        The share of a netting set's stand-alone CVA charge that KVA counts: less than 1 for
        diversification, and 0 to leave CVA capital out.
    rules
        A TOML file of the supervisory parameters that differ from Basel's.
    hedges
        The ids of the book's trades that hedge its CVA.
    rate_shifts
        By currency: what is added to the forward and the strike in a rate option's delta.

    Raises
    ------
    InputError
        If a term is out of range, or the file of rules has a fault.
    """

    hurdle_rate: float | None = None
    capital_ratio: float = 0.08
    cva_share: float = 1.0
    rules: str | os.PathLike[str] | None = None
    hedges: Sequence[str] = ()
    rate_shifts: Mapping[str, float] = field(default_factory=dict)
    _rules: Rules = field(init=False, repr=False)

    def __post_init__(self) -> None:
        hedges = [self.hedges] if isinstance(self.hedges, str) else self.hedges
        if not isinstance(hedges, Iterable) or not isinstance(self.rate_shifts, Mapping):
            raise InputError("hedges must be a list of trade ids, and rate_shifts a dict")
        if not isinstance(self.rules, str | os.PathLike | None):
            raise InputError("rules must be the name of a TOML file")
        if self.hurdle_rate is not None:
            vars(self)["hurdle_rate"] = number("hurdle_rate", self.hurdle_rate, 0.0, 0.5)
        shifts = self.rate_shifts.items()
        vars(self).update(
            capital_ratio=number("capital_ratio", self.capital_ratio, 0.0, 1.0),
            cva_share=number("cva_share", self.cva_share, 0.0, 1.0),
            hedges=tuple(label("a hedge's id", each) for each in hedges),
            rate_shifts=ReadOnly((x, number(f"the shift of {x}", y, 0.0, 0.2)) for x, y in shifts),
            _rules=basel() if self.rules is None else read_rules(Path(self.rules)),
        )
