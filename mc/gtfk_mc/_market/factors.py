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


class FxRate(Factor):
    """A foreign currency's price in the base currency."""

    prefix = "FX:"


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
