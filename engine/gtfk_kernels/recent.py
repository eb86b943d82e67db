"""A store that forgets its oldest entry, so that irregular dates do not fill the memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Recent(Generic[_Key, _Value]):
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: dict[_Key, _Value] = {}

    def get(self, key: _Key, build: Callable[[], _Value]) -> _Value:
        """The entry for `key`, which `build` makes if it is missing."""
        if key not in self._entries:
            if len(self._entries) >= self._capacity:
                del self._entries[next(iter(self._entries))]
            self._entries[key] = build()
        return self._entries[key]
