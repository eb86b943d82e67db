"""ORE's spellings of calendars, day counts, rolls and currencies."""

import functools
import re
import tomllib
from pathlib import Path

from gtfk import InputError
from gtfk_mc._ore.nodes import among

NAMES = tomllib.loads(Path(__file__).with_name("names.toml").read_text("utf-8"))
_one_calendar, as_day_count, as_roll = (
    among({theirs: ours for ours, spellings in NAMES[kind].items() for theirs in spellings})
    for kind in ("calendars", "day_counts", "rolls")
)
as_position = among({"Long": "long", "L": "long", "Short": "short", "S": "short"})


@functools.lru_cache(maxsize=1024)
def as_calendar(text: str) -> str:
    """A joint one is like "TARGET, US", or JoinHolidays(TARGET, US)."""
    listed = re.sub(r"^JoinHolidays\((.*)\)$", r"\1", text).split(",")
    return "+".join(sorted({_one_calendar(each.strip()) for each in listed} - {"none"})) or "none"


def as_currency(text: str) -> str:
    if not re.fullmatch("[A-Z]{3}", text):
        raise InputError(f"{text} is not supported, but a code such as GBP is")
    return text
