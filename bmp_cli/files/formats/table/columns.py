"""Pick columns of a parsed table by name or number, and say what is wrong with one."""

import re
import shlex
import unicodedata
from collections.abc import Sequence

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.body import Table
from bmp_cli.files.formats.table.syntax import BOOLEANS, MISSING, REAL, quoted

MAX_LISTED = 8


class Columns:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._header = table.layout.names
        # A number could mean a name or a position, so it means a position only where no name is.
        self._has_positions = not any(map(str.isdecimal, self._header))
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for column, name in enumerate(self._header):
            self._exact.setdefault(name, []).append(column)
            self._loose.setdefault(_folded(name), []).append(column)

    def name(self, column: int) -> str:
        return (self._header and self._header[column]) or str(column + 1)

    def find(self, names: str | int | Sequence[str]) -> list[int]:
        """The columns that one name, or several with commas between them, stand for."""
        if isinstance(names, str | int):
            names = [str(names)] if self.matches(str(names)) else str(names).split(",")
        return [self._only_match(str(name)) for name in names]

    def matches(self, name: str) -> list[int]:
        if found := self._exact.get(name) or self._loose.get(_folded(name)):
            return found
        is_position = self._has_positions and re.fullmatch(r"[1-9]\d{0,17}", name.strip())
        return [int(name) - 1] if is_position and int(name) <= self._table.layout.width else []

    def _only_match(self, name: str) -> int:
        found, width = self.matches(name), self._table.layout.width
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns named {name!r}. Rename all but one.")
        if found:
            return found[0]
        if not self._header:
            raise InputError(
                f"has no header, so no column named {name!r}. Give a number from 1 to {width}, "
                "or `header` yes if its first row holds names."
            )
        known = self.listing(range(width))
        raise InputError(f"has no column named {name!r}. Choose from {known}.")

    def listing(self, columns: Sequence[int]) -> str:
        more = len(columns) - MAX_LISTED
        shown = ", ".join(quoted(self.name(column)) for column in columns[:MAX_LISTED])
        return shown + f" and {more} more" * (more > 0)

    def is_boolean(self, column: int) -> bool:
        labels = self._table.labels.get(column, ())
        return bool(labels) and all(label.lower() in BOOLEANS for label in labels)

    def is_text(self, column: int) -> bool:
        return column in self._table.labels and not self.is_boolean(column)

    def text_problem(self, columns: Sequence[int], *, can_drop: bool) -> str | None:
        texts = [column for column in columns if self.is_text(column)]
        if not texts:
            return None
        example = next(filter(None, self._table.labels[texts[0]]))
        subject = "column {} holds" if len(texts) == 1 else "columns {} hold"
        mend = "Replace it with numbers (two labels will do for the logistic loss)."
        if can_drop and len(texts) < len(columns):
            mend = f"Replace it with numbers, or leave it out with {self._dropping(texts)}"
        if re.fullmatch(r"[-+.,;\d\s]*[,;\s][-+.,;\d\s]*", example[:80]):
            mend = "If these are numbers, name the `separator` and the `decimal` mark."
        finding = f"{subject.format(self.listing(texts))} text, such as {quoted(example)}"
        return f"{finding}.\n{mend}"

    def cell_problem(
        self, columns: Sequence[int], *, can_drop: bool, may_miss: bool = False
    ) -> str | None:
        faults = self._table.faults | ({} if may_miss else self._table.missing)
        spoilt = [column for column in columns if column in faults]
        if not spoilt:
            return None
        column = min(spoilt, key=lambda column: faults[column].line)
        line, text = faults[column]
        finding, mend = f"{quoted(text)} is not a number", "Correct it"
        if MISSING.fullmatch(text) or REAL.fullmatch(text):
            finding = f"{quoted(text)} is not a finite value" if text else "the cell is empty"
            mend = "Fill it in or remove its row"
        elif re.fullmatch(r"[-+]?[\d.,]+", text):
            mend = "Correct it or name the `decimal` mark"
        if line == self._table.layout.first_line and not self._header:
            mend += " (or give `header` yes if the line holds names)"
        if can_drop and len(columns) > 1:
            mend += f", or leave the column out with {self._dropping([column])}"
        else:
            mend += "."
        return f"line {line}, column {quoted(self.name(column))}: {finding}.\n{mend}"

    def _dropping(self, columns: Sequence[int]) -> str:
        names = [self.name(column) for column in columns[: 2 * MAX_LISTED]]
        if self._has_positions and any("," in name or len(name) > 40 for name in names):
            names = [str(column + 1) for column in columns[: 2 * MAX_LISTED]]
        return f"`drop` {shlex.quote(','.join(names))}"


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
