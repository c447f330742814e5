"""The options that settle how a file is read, for `load` and the command line alike."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

from bmp_cli.core.validation import require_choice, require_count
from bmp_cli.errors import InputError

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}
YES_OR_NO = {"yes": True, "no": False}
# Whether it has a header; its separator and decimal mark; and whether it may have a footer.
TableForm: TypeAlias = tuple[bool | None, str | None, str | None, bool]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """As the user typed them. Each field has the name of its value and its help."""

    header: Annotated[
        str | None,
        "yes|no",
        "Whether a table's first row holds names. Default: detected. This and the next six can "
        "differ by file, as in A=yes,y=no.",
    ] = None
    separator: Annotated[
        str | None,
        "NAME",
        f"What separates a table's columns: {', '.join(SEPARATORS)}. Default: detected.",
    ] = None
    decimal: Annotated[
        str | None, "point|comma", "The decimal mark in a table. Default: detected."
    ] = None
    date_order: Annotated[
        str | None, "dmy|mdy", "Whether 01/02/2024 has the day or the month first."
    ] = None
    footer: Annotated[
        str | None, "no", "Take a table's last rows as data, even if they look like totals."
    ] = None
    drop: Annotated[
        str | None,
        "COLUMNS",
        "Columns to leave out of the table in A, by name or by number from 1, as in id,city.",
    ] = None
    transpose: Annotated[
        str | None,
        "A|yes",
        "Swap rows and columns: of the inputs named, as in A or A,y, or with yes of all.",
    ] = None
    index_base: Annotated[
        int | None, "0|1", "The first LIBSVM index. Default: 1, unless an index 0 appears."
    ] = None
    width: Annotated[
        int | None,
        "N",
        "The number of columns of a LIBSVM matrix. Default: up to the largest index.",
    ] = None

    def check(self) -> None:
        for name, known in (
            ("header", YES_OR_NO),
            ("transpose", YES_OR_NO),
            ("separator", SEPARATORS),
            ("decimal", DECIMAL_MARKS),
            ("date_order", {"dmy": "dmy", "mdy": "mdy"}),
            ("footer", {"yes": "yes", "no": "no"}),
        ):
            value = getattr(self, name)
            if value is not None and value not in known.values():
                require_choice(name, value, tuple(known))
        require_count("width", self.width)
        if self.index_base not in (None, 0, 1):
            raise InputError(f"`index_base` must be 0 or 1, not {self.index_base!r}.")

    @property
    def is_transposed(self) -> bool:
        return bool(self.transpose) and self.transpose != "no"

    @property
    def form(self) -> TableForm:
        header = None if self.header is None else YES_OR_NO.get(self.header, bool(self.header))
        separator = self.separator and SEPARATORS.get(self.separator, self.separator)
        decimal = self.decimal and DECIMAL_MARKS.get(self.decimal, self.decimal)
        return header, separator, decimal, self.footer != "no"


class Request(NamedTuple):
    """What is wanted of a file, beyond the NAME in FILE:NAME."""

    options: ReadOptions = ReadOptions()
    taken: tuple[str, ...] = ()  # each option's NAME in this file; whole tables leave them out
    keeps_table: bool = False  # a table's text and gaps are left for the caller
    accepts_single: bool = False  # a large matrix in single precision may stay so


AS_STORED = Request()
