"""The stated limits on input. Each is checked before memory is taken for what it counts."""

from typing import NamedTuple

from gtfk import InputError


class Limit(NamedTuple):
    most: int
    things: str
    remedy: str

    def check(self, count: int, place: object) -> None:
        if count > self.most:
            raise InputError(
                f"{place} has {count:,} {self.things}, over the limit of {self.most:,}: "
                f"{self.remedy}"
            )


TABLE_BYTES = Limit(1 << 30, "bytes", "split it")
RUN_FILE_BYTES = Limit(1 << 26, "bytes", "split the run")
XML_BYTES = Limit(1 << 26, "bytes in one piece", "split it")
ROWS = Limit(2_000_000, "rows", "split it")
CELLS = Limit(100_000_000, "cells", "split it, or delete its empty columns")
TRADES = Limit(2_000_000, "trades", "value its netting sets in several runs")
PERIODS = Limit(100_000_000, "coupon periods", "value its netting sets in several runs")
DATES = Limit(40_000, "dates after today", "use fewer")
CURRENCIES = Limit(100, "currencies", "leave out those that no trade needs")
NAMES = Limit(100_000, "credit names", "leave out those that no trade needs")
FACTORS = Limit(1000, "factors to simulate together", "use fewer reference names")
MOST_PATHS = 2**32 - 1
