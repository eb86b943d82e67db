"""What every result can do: print, show in a notebook, and become a data frame."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gtfk_mc._basics.names import Choices
from gtfk_mc._results.views import View

if TYPE_CHECKING:
    import pandas

_LEVELS = Choices("netting_set", "counterparty", "total")


class Sheet(NamedTuple):
    """Plain data, for a CSV file or a data frame. Its rows can be read once."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]


def _plain(value: Any) -> Any:
    """A copy made of dicts, lists, text and numbers."""
    if isinstance(value, float | str):
        return value
    if hasattr(value, "_entries"):
        return _plain(value._entries())
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return _plain(value._asdict()) if hasattr(value, "_asdict") else list(map(_plain, value))
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.isoformat() if isinstance(value, datetime.date) else value


class Result(ABC):
    @abstractmethod
    def _entries(self) -> dict[str, Any]:
        """Those of its JSON, in order, as the result holds them."""

    @abstractmethod
    def _sheets(self) -> dict[str, Sheet]: ...

    @abstractmethod
    def _views(self) -> list[View]: ...

    def _named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, ready for JSON.

        Returns
        -------
        dict
            The keys are the attributes' names. Arrays are lists, and dates are ISO text.
        """
        return _plain(self._entries())

    def to_pandas(
        self, table: str | None = None, *, level: str = "netting_set"
    ) -> "pandas.DataFrame":
        """One of the result's tables, as a data frame.

        Parameters
        ----------
        table
            A name that the result's class lists; by default the first.
        level
            Where a CSV file has rows at several levels, those to keep: "netting_set",
            "counterparty" or "total". So a column's sum counts nothing twice.

        Returns
        -------
        pandas.DataFrame
            The columns are as in the CSV files, less `level`.

        Raises
        ------
        InputError
            If there is no such table or level.
        """
        import pandas

        sheets = self._sheets()
        header, rows = sheets[Choices(*sheets)("table", table or next(iter(sheets)))]
        frame = pandas.DataFrame(list(rows), columns=list(header))
        level = _LEVELS("level", level)
        if "level" in header:
            frame = frame[frame.pop("level") == level].reset_index(drop=True)
        return frame.assign(date=pandas.to_datetime(frame["date"])) if "date" in header else frame

    def __str__(self) -> str:
        from gtfk_mc._results.text import as_text

        return as_text(self._views())

    def _repr_html_(self) -> str:
        from gtfk_mc._results.page.render import notebook_html

        return notebook_html(self._views())
