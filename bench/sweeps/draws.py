"""Seeded random choices."""

import math
import random


class Draws(random.Random):
    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def log_uniform(self, low: float, high: float) -> float:
        """Each end comes up one time in ten, since faults gather there."""
        share = min(max(self.uniform(-0.125, 1.125), 0.0), 1.0)
        return low * math.exp(share * math.log(high / low))

    def sign(self) -> int:
        return self.choice((1, -1))
