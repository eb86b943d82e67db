"""ORE's master file: its date, its analytics, and where its other files are."""

import datetime
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from gtfk import InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._ore.nodes import REQUIRED, as_date
from gtfk_mc._ore.xml_file import read_xml


def _parameters(block: Element) -> dict[str, str]:
    found = {each.get("name", ""): (each.text or "").strip() for each in block.iter("Parameter")}
    return {name: value for name, value in found.items() if value}


class Setup:
    """Sections are "Setup", "Markets" and each type of analytic, active or not."""

    def __init__(self, path: Path, results: Path | None) -> None:
        self.path, root = path, read_xml(path, "ORE")
        self._sections = {each.tag: _parameters(each) for each in root if each.tag != "Analytics"}
        for each in root.iterfind("Analytics/Analytic"):
            self._sections[each.get("type", "")] = _parameters(each)
        self.asof: datetime.date = self.get("Setup", "asofDate", as_date)
        # Paths are from the folder in which ORE ran, which is most often the one above.
        inputs, here = self.get("Setup", "inputPath", default=""), path.absolute().parent
        portfolio = self.get("Setup", "portfolioFile").split(",")[0].strip()
        homes = (x for x in (here, here.parent, Path()) if (x / inputs / portfolio).is_file())
        home = next(homes, None)
        self._inputs = here if home is None else home / inputs
        self.results = results or (home or here) / self.get("Setup", "outputPath", default="")

    def get(
        self, section: str, name: str, parse: Callable[[str], Any] = str, default: Any = REQUIRED
    ) -> Any:
        if (text := self._sections.get(section, {}).get(name)) is None:
            if default is REQUIRED:
                raise InputError(f"{self.path}: {section} has no parameter {name}: add it")
            return default
        with blamed(f"{self.path}: {section}, {name}"):
            return parse(text)

    def files(self, name: str, *sections: str) -> list[Path]:
        """Those that the parameter lists, in the first of these sections, or any, that has it."""
        texts = (self.get(each, name, default="") for each in sections or self._sections)
        listed = next(filter(None, texts), "").split(",")
        return [self._inputs / each.strip() for each in listed if each.strip()]

    def xml(self, name: str, tag: str, *sections: str) -> tuple[Path, Element]:
        """A file and its root, which is empty if no file is named."""
        files = self.files(name, *sections)
        return (files[0], read_xml(files[0], tag)) if files else (self.path, Element(tag))

    def result(self, analytic: str, usual: str) -> Path:
        named = self.results / self.get(analytic, "outputFileName", default=usual)
        return self.results / usual if (self.results / usual).is_file() > named.is_file() else named

    def switch_on(self, analytic: str, **parameters: str) -> str:
        """The remedy for a missing result."""
        lines = (f'<Parameter name="{k}">{x}</Parameter>' for k, x in parameters.items())
        return (
            f'put <Analytic type="{analytic}"><Parameter name="active">Y</Parameter>'
            f"{''.join(lines)}</Analytic> in {self.path.name}, in place of any of that type, "
            "and run ORE again"
        )
