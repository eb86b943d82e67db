"""A model's domain, and the coordinate u that stretches it over the whole line."""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_kernels.errors import InputError


class Chart(NamedTuple):
    """u = ln(y − low) − ln(high − y), without the term of an infinite end. With both, u = y."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def is_line(self) -> bool:
        return self.low == -math.inf and self.high == math.inf

    def contains(self, y: Floats) -> np.ndarray:
        return (y > self.low) & (y < self.high)

    def check(self, name: str, y: Floats, model: object) -> None:
        """Raise unless every y lies inside the domain."""
        if not (inside := self.contains(y)).all():
            stray = y[~inside][0]
            side = f"above {self.low:g}" if stray <= self.low else f"below {self.high:g}"
            hint = ": it is the state itself, not its logarithm" if stray < self.low == 0 else ""
            raise InputError(
                f"{name} must be {side} under {type(model).__name__}, not {stray:g}{hint}"
            )

    def to_u(self, y: Floats) -> Floats:
        if self.is_line:
            return y
        rising = np.log(y - self.low) if self.low > -math.inf else 0.0
        return np.asarray(rising - (np.log(self.high - y) if self.high < math.inf else 0.0))

    def to_y(self, u: Floats) -> Floats:
        if self.is_line:
            return u
        if self.high == math.inf:
            return self.low + np.exp(u)
        if self.low == -math.inf:
            return self.high - np.exp(-u)
        return self.low + (self.high - self.low) / (1 + np.exp(-u))

    def slopes(self, y: Floats) -> tuple[Floats, Floats]:
        """du/dy, and d²u/dy² over its square."""
        if self.is_line:
            return np.ones_like(y), np.zeros_like(y)
        below, above = 1 / (y - self.low), 1 / (self.high - y)
        return below + above, (above - below) / (above + below)
