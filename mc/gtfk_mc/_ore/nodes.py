"""XML elements that remember which of their children have been read. The rest are then listed."""

import datetime
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

from gtfk import InputError
from gtfk_mc._dates.days import parse_tenor, to_date

_Value = TypeVar("_Value")
REQUIRED: Any = object()
_TWICE = "it is given twice: keep one"
_FLAGS = dict.fromkeys(("y", "yes", "true", "1"), True)
_FLAGS |= dict.fromkeys(("n", "no", "false", "0"), False)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.:]?(\d\d)[-/.:]?(\d\d)")
_DAY_FIRST = re.compile(r"(\d\d)[-/.:](\d\d)[-/.:](\d\d|\d{4})")


class UnsupportedError(InputError):
    """An element that cannot be stated, or cannot be read."""

    def __init__(self, element: str, reason: str) -> None:
        super().__init__(f"{element}: {reason}")
        self.element, self.reason = element, reason


def as_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is no number: correct it")
    return value


def as_flag(text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise InputError(f"{text!r} is neither true nor false: correct it")
    return _FLAGS[text.lower()]


@functools.lru_cache(maxsize=2**15)
def as_date(text: str) -> datetime.date:
    """Year first, or day first, or a spreadsheet's serial number."""
    if found := _YEAR_FIRST.fullmatch(text):
        text = "-".join(found.groups())
    elif found := _DAY_FIRST.fullmatch(text):
        day, month, year = found.groups()
        century = "" if len(year) == 4 else "19" if int(year) > 80 else "20"
        text = f"{century}{year}-{month}-{day}"
    elif re.fullmatch("[0-9]{5}", text):
        return to_date("it", datetime.date(1899, 12, 30) + datetime.timedelta(int(text)))
    return to_date("it", text)


def as_tenor(text: str) -> tuple[int, int]:
    """Months and days."""
    if (tenor := parse_tenor(text)) is None:
        raise InputError(f"{text!r} is no tenor such as 6M: correct it")
    return tenor


@functools.lru_cache(maxsize=256)
def as_days(text: str) -> int:
    """2, 2D or 1W."""
    months, days = as_tenor(text + "D" * text.isdigit())
    if months:
        raise InputError(f"{text} is not supported, but days or weeks are")
    return days


def among(choices: Mapping[str, _Value]) -> Callable[[str], _Value]:
    def chosen(text: str) -> _Value:
        if text not in choices:
            raise InputError(f"{text} is not supported")
        return choices[text]

    return chosen


class Reading:
    """The nodes of one record, such as a trade, and its problems."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.problems: list[UnsupportedError] = []

    def attempt(self, node: "Node", read: Callable[..., _Value], *others: Any) -> _Value | None:
        """If it fails, what it had yet to read is not held against it."""
        known = len(self.nodes)
        try:
            return read(node, *others)
        except UnsupportedError as error:
            self.problems.append(error)
        except InputError as error:
            self.problems.append(node.fault("", error))
        for each in (node, *self.nodes[known:]):
            each.unread.clear()
        return None

    def finish(self) -> list[UnsupportedError]:
        for node in self.nodes:
            for tag, elements in node.unread.items():
                if any(text.strip() for each in elements for text in each.itertext()):
                    node.refuse(tag, "it is not supported")
        self.nodes.clear()
        return self.problems


class Node:
    """A missing element makes a node that is false. A blank child counts as a missing one."""

    __slots__ = "element", "path", "reading", "unread"

    def __init__(self, element: Element | None, path: str, reading: Reading | None = None) -> None:
        self.element, self.path, self.reading = element, path, reading or Reading()
        self.unread: dict[str, list[Element]] = {}
        if element is None:
            return
        self.unread = {each.tag: [each] for each in element}
        if len(self.unread) < len(element):
            self.unread = {tag: [] for tag in self.unread}
            for each in element:
                self.unread[each.tag].append(each)
        self.reading.nodes.append(self)

    def __bool__(self) -> bool:
        return self.element is not None and len(self.element) > 0

    def fault(self, tag: str, reason: object) -> UnsupportedError:
        return UnsupportedError(f"{self.path}/{tag}".strip("/"), str(reason))

    def refuse(self, tag: str, reason: str) -> None:
        """Note a problem, and go on."""
        self.reading.problems.append(self.fault(tag, reason))

    def parsed(self, tag: str, text: str | None, parse: Callable[[str], _Value]) -> _Value:
        try:
            return parse((text or "").strip())
        except InputError as error:
            raise self.fault(tag, error) from None

    def get(self, tag: str, parse: Callable[[str], Any] = str, default: Any = REQUIRED) -> Any:
        # It runs fifty times a trade, so the usual case calls nothing else.
        if found := self.unread.pop(tag, None):
            if len(found) > 1:
                raise self.fault(tag, _TWICE)
            if (text := found[0].text) and (text := text.strip()):
                try:
                    return parse(text)
                except InputError as error:
                    raise self.fault(tag, error) from None
        if default is REQUIRED:
            raise self.fault(tag, "it is missing: add it")
        return default

    def expect(self, tag: str, parse: Callable[[str], Any], value: object) -> None:
        """A term that can be stated only at this value, which is its default."""
        if tag in self.unread and (found := self.get(tag, parse, value)) != value:
            self.refuse(
                tag, f"{str(found).lower() if parse is as_flag else found} is not supported"
            )

    def ignore(self, *tags: str) -> None:
        for tag in tags:
            self.unread.pop(tag, None)

    def child(self, tag: str) -> "Node":
        if (found := self.unread.pop(tag, None)) and len(found) > 1:
            raise self.fault(tag, _TWICE)
        return Node(found[0] if found else None, f"{self.path}/{tag}", self.reading)

    def children(self, tag: str) -> list["Node"]:
        if not (found := self.unread.pop(tag, None)):
            return []
        path = f"{self.path}/{tag}"
        return [
            Node(each, f"{path}[{k}]" if len(found) > 1 else path, self.reading)
            for k, each in enumerate(found, 1)
        ]

    def entries(
        self, tag: str, parse: Callable[[str], _Value], dated: str = "startDate"
    ) -> list[tuple[datetime.date | None, _Value]]:
        """The children with this tag, each after the date in its attribute."""
        return [
            (
                self.parsed(tag, when, as_date) if (when := each.get(dated)) else None,
                self.parsed(tag, each.text, parse),
            )
            for each in self.unread.pop(tag, ())
            if each.text and not each.text.isspace()
        ]

    def listed(self, tag: str, parse: Callable[[str], _Value]) -> list[tuple[Any, _Value]]:
        """The entries of a list such as Rates, whose own tag is Rate."""
        return self.child(f"{tag}s").entries(tag, parse) if f"{tag}s" in self.unread else []
