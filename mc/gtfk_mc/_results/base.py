"""What every result can do: print, show in a notebook, and become a data frame."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gtfk_mc._basics.names import Choices
from gtfk_mc._results.views import View

if TYPE_CHECKING:
    import pandas

_LEVELS = Choices("netting_set", "counterparty", "total")


class Sheet(NamedTuple):
    """Plain data, for a CSV file or a data frame. Its rows can be read once."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]


class Result(ABC):
    @abstractmethod
    def _sheets(self) -> dict[str, Sheet]: ...

    @abstractmethod
    def _views(self) -> list[View]: ...

    def to_pandas(
        self, table: str | None = None, *, level: str = "netting_set"
    ) -> "pandas.DataFrame":
        """One of the result's tables, by default the first. Columns are as in the CSV files.

        Where a file has rows at several levels, `level` picks "netting_set", "counterparty" or
        "total". So a column's sum counts nothing twice.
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
