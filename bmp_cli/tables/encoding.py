"""How the columns of a table become those of A: indicators for levels, and means for gaps."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.errors import InputError
from bmp_cli.tables.cells import NO_LABEL, loosely, quoted
from bmp_cli.tables.numbers import DATE, numbered, refuse_gaps
from bmp_cli.tables.table import Table, listing

MOST_DENSE = 1 << 20  # entries; a larger matrix that is mostly indicators is sparse
ATOMS_PER_COLUMN = 10  # from which it is
AVERAGE = -2  # in place of the indicator that a cell sets, where -1 is the baseline
GAP_ADVICE = "Fill it in, or give `missing` drop or `missing` mean."


class Encoded(NamedTuple):
    A: Any
    is_complete: Array  # for each row; under "drop", the others hold zeros
    filled_cells: int
    notes: list[str]


@dataclass(frozen=True)
class Encoding:
    """Learnt from the training table, kept in the log, and applied to every other table."""

    columns: Sequence[str]
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of the columns of text
    has_baseline: bool = False  # the first level has no indicator: the intercept stands for it
    missing: str = "error"
    fill: Sequence[float] | None = None  # the mean of each column of A
    forms: Mapping[str, str] = field(default_factory=dict)  # of dates, and numbers with a unit
    # Why, by name. Numbers keep their place in A as zeros, and text has no levels.
    left_out: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        counts = Counter(self.columns)
        if twins := [name for name in (*self.levels, *self.left_out) if counts[name] > 1]:
            raise InputError(f"has several columns named {twins[0]!r}. Rename all but one.")

    def learnt(self, table: Table) -> Self:
        """With the levels and the means of the training rows, in which only levels are text."""
        levels, means = {}, list(_means(table.values)[:, None])
        for column, texts in table.texts.items():
            name = table.names[column]
            ordered = sorted(range(len(texts)), key=lambda at: (texts[at] in NO_LABEL, texts[at]))
            ordered = [] if name in self.left_out else ordered
            levels[name] = [texts[at] for at in ordered]
            shares = np.bincount(table.codes(column), minlength=len(texts))[ordered] / len(table)
            means[column] = shares[self.has_baseline and len(ordered) > 1 :]
        fill = np.concatenate(means)
        return replace(self, levels=levels, fill=None if fill.dtype.kind == "c" else fill.tolist())

    def indicated(self, column: str) -> Sequence[str]:
        levels = self.levels[column]
        return levels[1:] if self.has_baseline and len(levels) > 1 else levels

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those of A's columns."""
        names: list[str] = []
        for column in self.columns:
            if column in self.levels:
                names += [f"{column}={level or '(empty)'}" for level in self.indicated(column)]
            else:
                names.append(column)
        return tuple(names)

    @cached_property
    def sources(self) -> Index:
        """For each column of A, the column of the table that it comes from."""
        widths = [len(self.indicated(each)) if each in self.levels else 1 for each in self.columns]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def in_use(self) -> list[int]:
        return [at for at, name in enumerate(self.columns) if name not in self.left_out]

    def needed_by(self, *coefs: Any) -> list[int]:
        """The columns that these models use. Each has a row for each atom, and may be sparse."""
        return sorted({at for coef in coefs for at in self.sources[coef.nonzero()[0]].tolist()})

    def hiding_levels(self, needed: Collection[int]) -> Self:
        """With numbers for the levels of all other columns, which may be people's names."""
        shown = {self.columns[at] for at in needed}
        levels = {
            name: own if name in shown else [f"#{at + 1}" for at in range(len(own))]
            for name, own in self.levels.items()
        }
        return replace(self, levels=levels)

    def apply(self, table: Table, needed: Sequence[int], by_name: bool) -> Encoded:
        """New rows, with zeros for the atoms of the columns that are not `needed`."""
        table = self._matched(table, needed, by_name)
        names = tuple(self.columns[at] for at in needed)
        table = table.with_text(at for at, name in enumerate(names) if name in self.levels)
        table = replace(table, header=names, chosen=None, categorical=frozenset(self.levels))
        table, forms, notes = numbered(table, self.forms)
        for at, name in enumerate(names):
            form = self.forms.get(name, "")
            if form and name not in forms and not np.isnan(table.values[:, at]).all():
                if form.startswith(DATE):
                    raise InputError(f"column {quoted(name)} has numbers where the fit had dates.")
                if form == "%" and np.nanmax(np.abs(table.values[:, at])) > 1:
                    notes.append(f"column {quoted(name)} has no % signs, so 1 was read as 100%.")
        encoded = self.matrix(table, needed)
        return encoded._replace(notes=notes + encoded.notes)

    def _matched(self, table: Table, needed: Sequence[int], by_name: bool) -> Table:
        if by_name and table.names != tuple(self.columns):
            names = [self.columns[at] for at in needed]
            if lacking := [name for name in names if not table.matches(name)]:
                raise InputError(
                    f"lacks the column{'s' * (len(lacking) > 1)} {listing(lacking)}, which the "
                    f"model uses. Its columns are {listing(table.names)}."
                )
            return table.columns(table.find(names))
        if len(table.names) != len(self.columns):
            raise InputError(
                f"has {len(table.names)} columns, but the model was fitted on {len(self.columns)}, "
                "and they cannot be matched by name. Give the same columns in the same order."
            )
        return table.columns(needed)

    def matrix(self, table: Table, needed: Sequence[int]) -> Encoded:
        """`table` has the `needed` columns, in which only levels are text."""
        is_missing, notes = np.isnan(table.values), []
        is_plain = not table.texts and len(needed) == len(self.sources)
        if is_plain and not is_missing.any():
            return Encoded(table.values, np.ones(len(table), bool), 0, [])
        places = {}
        for at in table.texts:
            places[at], is_missing[:, at], unseen = self._places(table, at)
            if unseen.any():
                level = table.texts[at][table.codes(at)[unseen.argmax()]]
                notes.append(
                    f"{unseen.sum()} of {len(table)} rows have a new level of "
                    f"{quoted(table.names[at])}, such as {quoted(level)}, and got an average one."
                )
        if self.missing == "error" or (self.missing == "mean" and self.fill is None):
            refuse_gaps(table, is_missing, GAP_ADVICE if self.fill else "Fill it in.")
        A = self._assembled(table, np.searchsorted(self.sources, needed), places)
        if self.missing == "drop":
            return Encoded(A, np.asarray(~is_missing.any(axis=1)), 0, notes)
        return Encoded(A, np.ones(len(table), bool), int(is_missing.sum()), notes)

    def _places(self, table: Table, column: int) -> tuple[Index, Array, Array]:
        """For each row: the indicator that it sets, whether it is a gap, and whether it is new."""
        levels, texts = self.levels[table.names[column]], table.texts[column]
        first = len(self.indicated(table.names[column])) - len(levels)
        exact = {level: at for at, level in enumerate(levels, first)}
        spellings = Counter(map(loosely, levels))
        loose = {key: exact[each] for each in levels if spellings[key := loosely(each)] == 1}
        places = np.array([exact.get(x, loose.get(loosely(x), AVERAGE)) for x in texts], np.intp)
        is_gap = (places == AVERAGE) & np.array([text in NO_LABEL for text in texts])
        codes = table.codes(column)
        return places[codes], is_gap[codes], ((places == AVERAGE) & ~is_gap)[codes]

    def _assembled(self, table: Table, starts: Index, places: Mapping[int, Index]) -> Any:
        """`starts` has the first atom of each of the table's columns."""
        shape = len(table), len(self.sources)
        fill = np.zeros(shape[1]) if self.fill is None else np.array(self.fill, float)
        numeric = [at for at in range(len(starts)) if at not in places]
        numbers = table.values[:, numeric].astype(np.result_type(table.values, float), copy=False)
        np.copyto(numbers, fill[starts[numeric]], where=np.isnan(numbers))
        entries = [(np.arange(shape[0])[:, None], starts[numeric], numbers)]
        for at, own in places.items():
            atoms = starts[at] + np.arange(len(self.indicated(table.names[at])))
            even = np.full(len(atoms), 1 / len(self.levels[table.names[at]]))
            entries.append((np.flatnonzero(own >= 0), atoms[own[own >= 0]], np.ones(1)))
            average = even if self.fill is None else fill[atoms]
            entries.append((np.flatnonzero(own == AVERAGE)[:, None], atoms, average))
        if shape[0] * shape[1] > MOST_DENSE and shape[1] > ATOMS_PER_COLUMN * len(starts):
            from scipy.sparse import csc_array

            spread = zip(*(np.broadcast_arrays(*each) for each in entries), strict=True)
            rows, columns, values = (np.concatenate(part, axis=None) for part in spread)
            return csc_array((values, (rows, columns)), shape)
        A = np.zeros(shape, numbers.dtype, order="F")
        for rows, columns, values in entries:
            A[rows, columns] = values
        return A


def _means(values: Array) -> Array:
    means: Array = values.mean(axis=0, dtype=np.result_type(values, float))
    for column in np.flatnonzero(np.isnan(means)):
        known = values[~np.isnan(values[:, column]), column]
        means[column] = known.mean() if len(known) else 0
    return means
