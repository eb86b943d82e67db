"""Names that users type, and the errors for those that match nothing."""

import difflib
from collections.abc import Collection, Sequence

import numpy as np

from gtfk import InputError


def nearest(name: object, known: Collection[str]) -> str | None:
    lowered = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    return lowered[close[0]] if close else None


def unknown(kind: str, name: object, known: Collection[str]) -> InputError:
    close = nearest(name, known)
    listed = ", ".join(list(known)[:40]) + (", …" if len(known) > 40 else "")
    remedy = f"did you mean {close!r}?" if close else f"use one of {listed}"
    return InputError(f"unknown {kind} {name!r}: {remedy if known else 'there are none'}")


def folded(name: str) -> str:
    bare = "".join(letter for letter in name.lower() if letter not in " _-‐‑–—()")
    return bare.replace("actual", "act").replace("365fixed", "365f")


class Choices:
    """A fixed set of names, matched whatever the letter case, spaces, hyphens and underscores."""

    def __init__(self, *names: str) -> None:
        self.names = names
        self._spellings = {folded(name): name for name in names} | {name: name for name in names}

    def __call__(self, field: str, value: object) -> str:
        if isinstance(value, str):
            found = self._spellings.get(value) or self._spellings.get(folded(value))
            if found:
                return found
        raise unknown(field, value, self.names)


def label(field: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be a name in text, not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def some_of(names: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
