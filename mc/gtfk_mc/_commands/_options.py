"""Options that several commands take."""

from typing import Annotated, Any, Literal

from cyclopts import Parameter

AsJson = Annotated[bool, Parameter(name="--json")]
Encoding = Annotated[
    str | None, Parameter(help="The file's code page, such as cp1252, if it is not Unicode.")
]
Decimal = Annotated[
    Literal[".", ","] | None, Parameter(help="The decimal mark, if the file does not show it.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None,
    Parameter(help="Day or month first, if the file does not show it."),
]


def notation(encoding: str | None, decimal: str | None, date_order: str | None) -> Any:
    from gtfk_mc._notation import Notation

    return Notation(encoding, decimal, date_order, on_command_line=True)
