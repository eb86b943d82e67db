"""The reading of an index's name: which names surely mean one index, and which may."""

import difflib
import functools
import re
from typing import NamedTuple

from gtfk_mc._market.index import BUILT_IN, INDEX_DATA

OVERNIGHT = "ON"
# Patterns apply to a name in capitals, without its separators.
_FAMILIES, _TICKERS = INDEX_DATA["patterns"], INDEX_DATA["tickers"]
_COMPOUNDED = [family for family, index in BUILT_IN.items() if index.overnight]
_CURRENCY = "|".join(sorted({index.currency for index in BUILT_IN.values()}))
# Words around a family's name that do not make it another rate.
_SOURCE = "REUTERS|TELERATE|BLOOMBERG|BBA|ICE|WMBA|INDEX|RATE|EFFECTIVE"
_DAILY = "OVERNIGHT|ON|OIS|COMPOUND(?:ED)?"
_BUILT_IN_NAME = re.compile(
    f"(?P<before>{_CURRENCY})?(?:{_SOURCE})*"
    f"(?:{'|'.join(f'(?P<{family}>{pattern})' for family, pattern in _FAMILIES.items())})"
    f"(?:(?P<after>{_CURRENCY})|{_SOURCE}|(?P<daily>{_DAILY}))*"
)
_TENOR = re.compile(r"(?<!\d)(\d{1,3})(MONTHS?|YEARS?|WEEKS?|[MYWD])")
_TICKER = re.compile(rf"^({'|'.join(_TICKERS)})(?=\d\d[MW])")
_OTHER_OVERNIGHT = re.compile(INDEX_DATA["others"]["overnight"])
_OTHER_TERM = re.compile(INDEX_DATA["others"]["term"])
_DAILY_WORD = re.compile("OIS|OVERNIGHT|COMPOUND")
_LEAST_LIKENESS = 0.75


class Spelling(NamedTuple):
    """A name taken apart. A part that it does not state is empty.

    Names with one `key` are the same index. A `generic` one, such as EUR-6M or USD-ON, gives only a
    currency and a tenor. `tenor` is like "6M" or "1W", or OVERNIGHT.
    """

    key: str
    currency: str
    family: str
    tenor: str
    generic: bool = False

    @property
    def is_real(self) -> bool:
        """Whether its family is that of a published rate."""
        patterns = _OTHER_OVERNIGHT, _OTHER_TERM, _BUILT_IN_NAME
        return self.family in BUILT_IN or any(each.fullmatch(self.family) for each in patterns)

    @property
    def looks_overnight(self) -> bool:
        named = _OTHER_OVERNIGHT.search(self.family) or any(x in self.family for x in _COMPOUNDED)
        return "TERM" not in self.family and bool(self.tenor == OVERNIGHT or named)


@functools.lru_cache(maxsize=4096)
def spelling_of(name: str) -> Spelling:
    """Letter case, separators and the order of family and tenor make no difference."""
    words = re.findall(r"[^\W_]+", name.upper().replace("€", "E").replace("O/N", " ON"))
    text = _TICKER.sub(lambda found: _TICKERS[found[1]], "".join(words).replace("H15", ""))
    rest, tenor = _without_tenor(text)
    if built_in := _built_in(rest, tenor):
        return built_in
    generic = re.fullmatch("[A-Z]{3}" if tenor else "[A-Z]{3}(?:ON|OVERNIGHT)", rest)
    if generic and (tenor or len(words[0]) == 3 or _main_overnight(rest[:3])):
        currency, tenor = rest[:3], tenor or OVERNIGHT
        family = _main_overnight(currency) if tenor == OVERNIGHT else ""
        return Spelling(f"{family or currency} {tenor}", currency, family, tenor, generic=True)
    currency = words[0] if len(words) > 1 and re.fullmatch("[A-Z]{3}", words[0]) else ""
    daily = not tenor and (OVERNIGHT in words or _DAILY_WORD.search(rest))
    key, family = f"{rest.lower() or name} {tenor}", rest.removeprefix(currency)
    if daily:
        tenor, family = OVERNIGHT, re.sub(f"(?:{_DAILY})+$", "", family)
    return Spelling(key, currency, family, tenor, generic=not family)


def _without_tenor(text: str) -> tuple[str, str]:
    found = _TENOR.search(text)
    if found is None:
        return text, ""
    count, unit = int(found[1]), found[2][0]
    tenor = f"{12 * count}M" if unit == "Y" else f"{count}{unit}"
    return text[: found.start()] + text[found.end() :], OVERNIGHT if tenor == "1D" else tenor


def _built_in(rest: str, tenor: str) -> Spelling | None:
    found = _BUILT_IN_NAME.fullmatch(rest)
    if found is None:
        return None
    family, currency = next(x for x in _FAMILIES if found[x]), found["before"] or found["after"]
    family = f"{currency}-LIBOR" if family == "LIBOR" else family
    index = BUILT_IN.get(family)
    if index is None or currency not in (None, index.currency):
        return None
    # Term SOFR and overnight Libor are other rates than their namesakes.
    if index.overnight:
        if tenor not in ("", OVERNIGHT):
            return None
        tenor = OVERNIGHT
    elif found["daily"] or tenor == OVERNIGHT:
        return None
    return Spelling(f"{family} {tenor}", index.currency, family, tenor)


def _main_overnight(currency: str) -> str:
    return next((family for family in _COMPOUNDED if BUILT_IN[family].currency == currency), "")


def is_like(one: str, other: str, least: float = _LEAST_LIKENESS) -> bool:
    return difflib.SequenceMatcher(None, one, other).ratio() >= least


def may_be_same(one: Spelling, other: Spelling) -> bool:
    """Whether two names in one currency are close enough for one to be a slip for the other."""
    if one.tenor and other.tenor and one.tenor != other.tenor:
        return False
    if not (one.family and other.family):
        return one.tenor == other.tenor
    first, second = sorted((each.family.rpartition("-")[2] for each in (one, other)), key=len)
    if one.is_real and other.is_real:
        return first == second
    return (len(first) > 3 and first in second) or is_like(first, second)


def are_related(one: Spelling, other: Spelling) -> bool:
    """Whether a curve of one, if nothing else uses it, was probably meant for the other.

    So are USD-ON and Fed funds, or SOFR and SOFR-3M.
    """
    if one.tenor == other.tenor == OVERNIGHT:
        return one.generic or other.generic
    return bool(one.family) and one.family == other.family and OVERNIGHT in (one.tenor, other.tenor)
