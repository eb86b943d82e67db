"""The defaults of terms that a leg takes from its index.

Each equals the value that holds when the index is not known, and is told from that value by
identity, which copies, pickles and `dataclasses.replace` all keep.
"""


class _DayCount(str):
    def __reduce__(self) -> str:
        return "INDEX_DAY_COUNT"


class _Lag(int):
    def __reduce__(self) -> str:
        return "INDEX_LAG"


INDEX_DAY_COUNT: str = _DayCount("ACT/365F")
INDEX_LAG: int = _Lag(0)
