"""Tables with named columns, which a kernel takes as one array."""

from typing import Any, TypeAlias

import numpy as np

# An array of records: `events.step` is a column, and `events[3].step` an entry, in kernels too.
Records: TypeAlias = Any


class Record:
    """A subclass declares the columns, by annotations of int, float or bool."""

    _dtype: np.dtype

    def __init_subclass__(cls) -> None:
        cls._dtype = np.dtype(list(cls.__annotations__.items()), align=True)

    @classmethod
    def array(cls, **columns: Any) -> Records:
        """Every column must be given. A single value holds in every row."""
        size = max((len(each) for each in columns.values() if np.ndim(each)), default=0)
        table = np.empty(size, cls._dtype)
        for name in cls.__annotations__:
            table[name] = columns[name]
        return table.view(np.recarray)

    @classmethod
    def rows(cls, rows: list[tuple[Any, ...]]) -> Records:
        return np.array(rows, cls._dtype).view(np.recarray)
