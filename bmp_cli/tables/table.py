"""A table as it was typed, and the ways to name its columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Self, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.errors import MAX_LISTED, InputError
from bmp_cli.tables.cells import WITH_POINT, Notation, casefolded, quoted, spelt

Names: TypeAlias = str | int | Sequence[str | int]  # columns; text may have commas between them


@dataclass(frozen=True, eq=False)
class Table:
    """A cell holds a number, NaN for a gap, or in a column of text its place in `texts`."""

    values: Array
    header: tuple[str, ...] = ()  # of all the source's columns, if it names them
    texts: Mapping[int, Sequence[str]] = field(default_factory=dict)  # distinct, by column
    categorical: frozenset[str] = frozenset()  # columns that are levels, whatever they look like
    lines: Index | None = None  # of the rows, in a file
    notation: Notation = WITH_POINT
    date_order: str | None = None
    reread: Callable[[list[int]], "Table"] | None = None  # these columns of the source, as text
    chosen: Sequence[int] | None = None  # the source's columns that these are, if not all

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def sources(self) -> Sequence[int]:
        return range(self.values.shape[1]) if self.chosen is None else self.chosen

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A column with no name goes by its number in the source."""
        return tuple((self.header and self.header[at]) or str(at + 1) for at in self.sources)

    def codes(self, column: int) -> Index:
        return self.values[:, column].real.astype(np.intp)

    def cell(self, row: int, column: int) -> str:
        """Where it is, for a message."""
        place = f"row {row} (counting from 0)" if self.lines is None else f"line {self.lines[row]}"
        return f"{place}, column {quoted(self.names[column])}"

    def columns(self, wanted: Sequence[int]) -> Self:
        if list(wanted) == list(range(self.values.shape[1])):
            return self
        texts = {at: self.texts[old] for at, old in enumerate(wanted) if old in self.texts}
        chosen = [self.sources[old] for old in wanted]
        is_run = len(wanted) > 0 and list(wanted) == list(range(wanted[0], wanted[-1] + 1))
        values = self.values[:, slice(wanted[0], wanted[-1] + 1) if is_run else wanted]
        return replace(self, values=values, texts=texts, chosen=chosen)

    def rows(self, is_kept: Array) -> Self:
        if is_kept.all():
            return self
        lines = None if self.lines is None else self.lines[is_kept]
        return replace(self, values=self.values[is_kept], lines=lines).compacted()

    def compacted(self) -> Self:
        """Without the texts that no row has. It changes `values` in place."""
        texts = {}
        for column, old in self.texts.items():
            is_used = np.bincount(codes := self.codes(column), minlength=len(old)) > 0
            self.values[:, column] = (is_used.cumsum() - 1)[codes]
            texts[column] = list(compress(old, is_used))
        return replace(self, texts=texts)

    def with_text(self, columns: Iterable[int]) -> Self:
        """With these columns as they were typed, though they hold numbers."""
        if not (wanted := [column for column in columns if column not in self.texts]):
            return self
        values, texts = self.values.astype(np.result_type(self.values, float)), dict(self.texts)
        if self.reread is None:
            for column in wanted:
                numbers, values[:, column] = np.unique(values[:, column].real, return_inverse=True)
                texts[column] = list(map(spelt, numbers.tolist()))
        else:
            typed = self.reread([self.sources[column] for column in wanted])
            typed = typed.rows(np.isin(np.asarray(typed.lines), np.asarray(self.lines)))
            values[:, wanted] = typed.values
            texts |= {column: typed.texts[at] for at, column in enumerate(wanted)}
        return replace(self, values=values, texts=texts)

    def find(self, names: Names) -> list[int]:
        """The columns that these names stand for. A name may have commas of its own."""
        if not isinstance(names, str):
            return [self._only(str(name)) for name in np.atleast_1d(names)]
        found, pieces = [], names.split(",")
        while pieces:
            runs = (n for n in range(len(pieces), 1, -1) if self.matches(",".join(pieces[:n])))
            count = next(runs, 1)
            found.append(self._only(",".join(pieces[:count])))
            del pieces[:count]
        return found

    def matches(self, name: str) -> list[int]:
        """A number is a position in the source only where it cannot be a name."""
        exact, loose, has_positions = self._lookup
        if found := exact.get(name) or loose.get(casefolded(name)):
            return found
        is_position = has_positions and re.fullmatch(r"[1-9]\d{0,17}", name.strip())
        place = int(name) - 1 if is_position else -1
        return [self.sources.index(place)] if is_position and place in self.sources else []

    @cached_property
    def _lookup(self) -> tuple[dict[str, list[int]], dict[str, list[int]], bool]:
        exact, loose = defaultdict(list), defaultdict(list)
        for column, name in enumerate(self.names if self.header else ()):
            exact[name].append(column)
            loose[casefolded(name)].append(column)
        return exact, loose, not any(map(str.isdecimal, self.header))

    def _only(self, name: str) -> int:
        if len(found := self.matches(name)) > 1:
            raise InputError(f"has {len(found)} columns named {name!r}. Rename all but one.")
        if found:
            return found[0]
        if not self.header:
            raise InputError(
                f"has no header, so no column named {name!r}. Give a number from 1 to "
                f"{len(self.names)}, or `header` yes if its first row holds names."
            )
        raise InputError(f"has no column named {name!r}. {offer(name, self.names)}")


def listing(names: Sequence[str]) -> str:
    more = len(names) - MAX_LISTED
    return ", ".join(map(quoted, names[:MAX_LISTED])) + f" and {more} more" * (more > 0)


def offer(unknown: str, names: Sequence[str]) -> str:
    from difflib import get_close_matches

    guess = "".join(f"Did you mean {quoted(x)}? " for x in get_close_matches(unknown, names, 1))
    return f"{guess}Choose from {listing(names)}."
