"""What a product needs of a model. The product lists these, and the model tabulates them."""

from typing import NamedTuple

from gtfk_mc._market.factors import Intensity, Rate


class Bonds(NamedTuple):
    """Zero-coupon bonds of one currency, seen on any day up to `last_day`. Days are day numbers."""

    rate: Rate
    last_day: int
    # The last maturity, if it is later: a forward rate agreement pays before its period ends.
    last_maturity: int = 0
    # The most days from a fixing to the end of its period.
    tenor: int = 0
    # Whether a payoff has a kink in them, as an option's has.
    kinked: bool = False


class Survival(NamedTuple):
    """A reference name's probabilities of survival, and its default, up to `last_day`."""

    name: Intensity
    last_day: int


Observable = Bonds | Survival
