"""Input errors gathered, so that a user sees them all at once."""

import contextlib
from collections.abc import Iterator

from gtfk import InputError

_MOST_SHOWN = 100


@contextlib.contextmanager
def blamed(place: object) -> Iterator[None]:
    """Start an error from the block with its `place`: a file, a row or a key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Faults:
    def __init__(self) -> None:
        self._lines: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def add(self, error: object) -> None:
        self._lines |= dict.fromkeys(str(error).splitlines())

    @contextlib.contextmanager
    def noted(self, place: object = None) -> Iterator[None]:
        """Keep an error from the block, after its `place`, and go on."""
        try:
            yield
        except InputError as error:
            self.add(error if place is None else f"{place}: {error}")

    def raise_any(self) -> None:
        lines = list(self._lines)
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = [f"and {len(lines) - _MOST_SHOWN:,} more"]
        if lines:
            raise InputError("\n".join(lines))
