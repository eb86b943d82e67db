"""From the name of a leg's index to its conventions, fixings and projection curve."""

import datetime
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gtfk import Curve, InputError
from gtfk_mc._basics.names import label
from gtfk_mc._market.index import BUILT_IN, Index
from gtfk_mc._market.index_names import OVERNIGHT, Spelling, is_like, may_be_same, spelling_of

History = Mapping[datetime.date, float]


@dataclass(frozen=True, eq=False)
class LinkedIndex:
    """An index as legs of `months` find it in a market. Legs that find the same share the object.

    Without `conventions`, the trade's hold. `curve` is a name among the market's projections, or
    None for the discount curve. `rivals` are other spellings whose data differ from this one's.
    """

    name: str
    spelling: Spelling
    months: int
    currency: str
    overnight: bool
    conventions: Index | None
    fixings: History
    curve: str | None
    rivals: tuple[str, ...]


class IndexTable:
    """A market's indices. Any spelling finds an entry, and an entry of the exact name wins."""

    def __init__(
        self,
        currencies: list[str],
        defined: Mapping[str, Index],
        fixings: Mapping[str, History],
        projections: Mapping[str, Curve],
    ) -> None:
        """The first of `currencies` is the base currency."""
        self._currencies, self._fixings, self._projections = currencies, fixings, projections
        self._linked: dict[tuple[str | None, str | None, int, bool], LinkedIndex] = {}
        self._apart: dict[Spelling, Spelling] = {}
        self._defined: dict[str, Index] = {}
        for name, index in defined.items():
            self._define(label("the name of an index", name), index)

    def _define(self, name: str, index: object) -> None:
        if not isinstance(index, Index):
            raise InputError(f"the index {name} must be an Index, not {type(index).__name__}")
        spelling = spelling_of(name)
        usual = _built_in(spelling)
        # A user's USD-ON need not be SOFR, and a term rate that they call SOFR is not.
        if usual and (spelling.generic or usual.overnight != index.overnight):
            self._apart[spelling] = spelling._replace(key=f"own {spelling.key} {spelling.generic}")
        if self._defined.setdefault(self.spelling(name).key, index) != index:
            raise InputError(
                f"{name} is another spelling of an index that is defined with other conventions: "
                "keep one"
            )

    def spelling(self, name: str) -> Spelling:
        found = spelling_of(str(name))
        return self._apart.get(found, found)

    def link(
        self, name: str | None, currency: str | None, months: int, overnight: bool
    ) -> LinkedIndex:
        """From a leg's terms, of which the name and the currency may be left out."""
        terms = name, currency, months, overnight
        return self._linked.get(terms) or self._linked.setdefault(terms, self._link(*terms))

    def _link(
        self, name: str | None, currency: str | None, months: int, overnight: bool
    ) -> LinkedIndex:
        usual = currency or self._currencies[0]
        name = name or f"{usual}-{OVERNIGHT if overnight else f'{months}M'}"
        given = self.spelling(name)
        full = given if given.key in self._defined else self._completed(name, usual, months)
        conventions = self._defined.get(full.key) or _built_in(full)
        if conventions:
            conventions = self._checked(name, conventions, currency, overnight)
            usual, overnight = conventions.currency, conventions.overnight
        elif full.generic and full.key == f"{full.currency} {OVERNIGHT}":
            overnight = True
        keys = given.key, full.key
        fixings, rivals = self._history(name, self._entries(self._fixings, keys))
        curves = [each for each in self._entries(self._projections, keys) if each not in rivals]
        curve, other_curves = self._curve(name, curves)
        data = fixings, curve, (*rivals, *other_curves)
        return LinkedIndex(name, full, months, usual, overnight, conventions, *data)

    def _completed(self, name: str, currency: str, months: int) -> Spelling:
        """A plain LIBOR is that of the leg's currency, and a plain EURIBOR that of its period."""
        if not _built_in(self.spelling(name)) and _built_in(spelling_of(f"{currency}-{name}")):
            name = f"{currency}-{name}"
        found = self.spelling(name)
        return self.spelling(f"{name}-{months}M") if _built_in(found) and not found.tenor else found

    def _checked(self, name: str, index: Index, currency: str | None, overnight: bool) -> Index:
        """The index, with its currency in the market's letter case, if the leg's terms fit it."""
        if index.currency not in self._currencies:
            alike = (each for each in self._currencies if each.upper() == index.currency.upper())
            index = replace(index, currency=next(alike, index.currency))
        if currency not in (None, index.currency):
            raise InputError(
                f"{name} is a {index.currency} index, but the leg is in {currency}: correct one"
            )
        if index.currency not in self._currencies:
            raise InputError(
                f"{name} is a {index.currency} index, but the market has rates for "
                f"{', '.join(self._currencies)} only: add its rates, or define the index anew"
            )
        if overnight and not index.overnight:
            raise InputError(f"{name} is a term rate: drop overnight, or name an overnight index")
        return index

    def _entries(self, names: Iterable[str], keys: Collection[str]) -> list[str]:
        return [name for name in names if self.spelling(name).key in keys]

    def _history(self, name: str, entries: list[str]) -> tuple[History, list[str]]:
        """The fixings of all spellings that agree, and the spellings that do not."""
        merged, rivals = dict(self._fixings.get(name, {})), []
        for entry in entries:
            rates = self._fixings[entry]
            clashes = [day for day, x in rates.items() if abs(merged.get(day, x) - x) > 1e-12]
            if not clashes:
                merged = {**rates, **merged}
            elif name in self._fixings:
                rivals.append(entry)
            else:
                raise InputError(
                    f"the fixings of {' and '.join(entries)} are all those of {name}, but they "
                    f"differ on {min(clashes)}: keep one, or spell the index as the one meant"
                )
        return merged, rivals

    def _curve(self, name: str, entries: list[str]) -> tuple[str | None, list[str]]:
        """The entry to project on, and the spellings whose curves differ from it."""
        if not entries:
            return None, []
        chosen, curves = name if name in entries else entries[0], self._projections
        rivals = [each for each in entries if not _same_curve(curves[each], curves[chosen])]
        if rivals and chosen != name:
            raise InputError(
                f"the projections {chosen} and {rivals[0]} are both those of {name}, but they "
                "differ: keep one, or spell the index as the one meant"
            )
        return chosen, rivals

    def is_strange(self, name: str) -> bool:
        """Whether it is neither a known index's name nor one like EUR-6M."""
        spelling = self.spelling(name)
        return not (spelling.generic or spelling.is_real or spelling.key in self._defined)

    def in_currency(self, names: Iterable[str], currency: str) -> dict[str, Spelling]:
        """Those that state this currency, or none, or what may be a typo of it."""
        spellings = {name: self.spelling(name) for name in names}
        return {
            name: each
            for name, each in spellings.items()
            if each.currency in ("", currency.upper())
            or (each.currency not in self._currencies and is_like(each.currency, currency, 0.6))
        }

    def near_misses(self, index: LinkedIndex, names: Iterable[str]) -> list[str]:
        """The names that are not surely the index's, but may have been meant for it."""
        its = index.spelling._replace(tenor=OVERNIGHT) if index.overnight else index.spelling
        return [
            name
            for name, each in self.in_currency(names, index.currency).items()
            if each.key not in (its.key, self.spelling(index.name).key) and may_be_same(its, each)
        ]


def _built_in(spelling: Spelling) -> Index | None:
    is_one = spelling.key == f"{spelling.family} {spelling.tenor}"
    return BUILT_IN.get(spelling.family) if is_one else None


def _same_curve(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.times, other.times) and np.array_equal(one.logs, other.logs)
