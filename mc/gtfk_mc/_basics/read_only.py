"""A dict that cannot change. Unlike a mapping proxy, it can be pickled."""

from typing import Any, NoReturn


class ReadOnly(dict[Any, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "a Market cannot be changed: make another with dataclasses.replace(market, …)"
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
