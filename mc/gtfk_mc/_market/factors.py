"""Risk factors. Users name them "IR:EUR", "FX:USD", "CR:Acme"; inside, each kind is a type."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Factor:
    """Something in the market that a value can depend on. `str` gives the user's name for it."""

    name: str
    prefix: ClassVar[str] = ""

    def __str__(self) -> str:
        return self.prefix + self.name


class Rate(Factor):
    """A currency's short rate, with its discount curve."""

    prefix = "IR:"

    @property
    def price(self) -> "FxRate":
        return FxRate(self.name)

    @property
    def second(self) -> "SecondFactor":
        return SecondFactor(self.name)


class SecondFactor(Factor):
    """The second state of a short rate that has two. The `Rate` itself stands for the first."""

    def __str__(self) -> str:
        return f"{self.rate}:2"

    @property
    def rate(self) -> Rate:
        return Rate(self.name)


class FxRate(Factor):
    """A foreign currency's price in the base currency."""

    prefix = "FX:"

    @property
    def rate(self) -> Rate:
        return Rate(self.name)


class Yield(Rate):
    """An asset's dividends or convenience yield, which stand for its interest."""

    prefix = "YIELD:"

    @property
    def price(self) -> FxRate:
        return Price(self.name)


class Price(FxRate):
    """An asset's price. Its paths are in the base currency; its noise and spot are in its own."""

    prefix = "PRICE:"

    @property
    def rate(self) -> Rate:
        return Yield(self.name)


class Intensity(Factor):
    """A party's or a reference name's default intensity, with its survival curve."""

    prefix = "CR:"


class Projection(Factor):
    """The forward curve of an index that has its own."""

    prefix = "INDEX:"


class Correlation(Factor):
    """That of two factors."""

    @classmethod
    def of(cls, first: Factor, second: Factor) -> "Correlation":
        return cls(" & ".join(sorted((str(first), str(second)))))


OWN = Intensity("own")
