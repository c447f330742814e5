"""From keywords of `solve` that hold tables to those that hold numbers, and what that took."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.losses import Logistic, as_loss
from bmp_cli.core.losses.logistic import MOST_CLASSES
from bmp_cli.core.validation import as_numbers, require_choice
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind, Note, outliers_note
from bmp_cli.tables import MISSING_RULES, TABLE_OPTIONS, holds_text, is_frame
from bmp_cli.tables.cells import EXCEL_ERROR, NO_LABEL, loosely, quoted
from bmp_cli.tables.encoding import GAP_ADVICE, Encoding
from bmp_cli.tables.frames import as_table
from bmp_cli.tables.keep import kept_atoms, kept_names
from bmp_cli.tables.labels import ranks_among, read_target
from bmp_cli.tables.numbers import numbered, only_numbers, refuse_gaps
from bmp_cli.tables.screening import ends_in_total, left_out
from bmp_cli.tables.table import Table, listing

MENDS = ("drop", "mean")
HELD_OUT = {"A_val": "y_val", "A_test": "y_test"}


class Preparation:
    """Its `keywords` are ready for `solve`. Arrays of numbers pass through it unchanged."""

    def __init__(
        self, keywords: Mapping[str, Any], takes_groups: bool, has_own_y: bool = True
    ) -> None:
        """If the solver `takes_groups`, the indicators of each text column are made into one.

        A table that `has_own_y` gets an intercept by default.
        """
        self.keywords: dict[str, Any] = {**keywords, **dict.fromkeys(TABLE_OPTIONS)}
        given = self.keywords
        self.encoding: Encoding | None = None
        self.has_names = False  # the columns of A's table have them
        self.labels: tuple[Any, ...] = ()  # of y, which then holds their ranks
        self.decided: list[str] = []  # the keywords that the data has settled
        self.is_kept: Array | None = None  # for each training row, if some are not
        self.dropped_rows: dict[str, int] = {}  # by the matrix's keyword
        self.filled_cells: dict[str, int] = {}
        self.notes: list[str] = []
        self._tables: dict[str, Table] = {}  # that y and its like came from
        self._problems: list[str] = []
        self._missing, categorical, use = map(keywords.get, TABLE_OPTIONS)
        if self._missing is not None:
            require_choice("missing", self._missing, MISSING_RULES)
        has_dictionary = given.get("dictionary") is not None
        if given.get("intercept") is None and is_frame(given["A"]) and has_own_y:
            given["intercept"] = not (
                given.get("nonnegative") or given.get("sum_to_one") or has_dictionary
            )
            self.decided += ["intercept"] * given["intercept"]
        for keyword in ("y", "weights", "groups"):
            with self._reading(keyword):
                self._read_vector(keyword)
        if is_frame(given["A"]) or self._missing in MENDS or categorical or use:
            with self._reading("A"):
                self._encode(self._table("A"), categorical or (), use or ())
        elif not self._problems:
            self._drop_rows("A", "y", None)
        self._raise_problems()
        self._settle_labels(keywords["y"])
        for matrix, y in HELD_OUT.items():
            self._read_held_out(matrix, y)
        self._group(takes_groups)
        if not has_dictionary:
            atoms = getattr(given["A"], "shape", (None,))[-1]
            given["keep"] = kept_atoms(given.get("keep"), self.names or (), atoms)

    @property
    def names(self) -> tuple[str, ...] | None:
        """Those of A's columns."""
        names = self.encoding.names if self.encoding else ()
        are_positions = all(name == str(at) for at, name in enumerate(names, 1))
        return None if are_positions and not self.has_names else names

    def warnings(self, *coefs: Any) -> Iterator[str]:
        """They go in the log, so they quote only the levels of columns that these models use."""
        yield from self.notes
        if self.encoding is None or not self.encoding.levels:
            return
        shown = self.encoding.needed_by(*coefs)
        for name, levels in self.encoding.levels.items():
            if error := next(filter(EXCEL_ERROR.fullmatch, set(levels) - NO_LABEL), None):
                yield f"`A`: column {quoted(name)} has the error {error}, which counts as a level."
            firsts: dict[str, str] = {}
            twins = (x for x in levels if loosely(x) and firsts.setdefault(loosely(x), x) != x)
            if twin := next(twins, None):  # not merged, since aa and AA may be two genotypes
                pair = f"both {quoted(firsts[loosely(twin)])} and {quoted(twin)}"
                is_shown = self.encoding.columns.index(name) in shown
                yield (
                    f"`A`: column {quoted(name)} has {pair if is_shown else 'spellings much alike'}"
                    ", which count as two levels. If they are one, spell them alike."
                )

    def renumbered(self, note: Note) -> Note:
        """With any rows that it names counted as in the table, before some were left out."""
        if note.kind is not Kind.OUTLIERS or self.is_kept is None:
            return note
        return outliers_note(np.flatnonzero(self.is_kept)[note.fields["index"]])

    @contextmanager
    def _reading(self, keyword: str) -> Iterator[None]:
        """Errors wait, so that the user learns of all at once."""
        try:
            yield
        except InputError as error:
            self._problems.append(f"`{keyword}`: {error}")

    def _raise_problems(self) -> None:
        if self._problems:
            raise InputError("\n".join(self._problems))

    def _note(self, keyword: str, notes: Collection[str]) -> None:
        self.notes += [f"`{keyword}`: {note}" for note in notes]

    def _table(self, keyword: str) -> Table:
        value = self.keywords[keyword]
        if not (is_frame(value) or (isinstance(value, np.ndarray | list) and np.ndim(value) == 2)):
            raise InputError(
                "must be a table or a dense matrix in memory, for text or for `missing`. "
                "Elsewhere, mask samples with `weights`."
            )
        return as_table(value)

    def _read_vector(self, keyword: str) -> None:
        """Into numbers, with NaN for gaps."""
        value, loss = self.keywords.get(keyword), self.keywords.get("loss")
        is_series = hasattr(value, "to_numpy") and not is_frame(value)
        if not (isinstance(value, Table) or is_series or holds_text(value)):
            return
        table = self._tables[keyword] = as_table(value)
        if len(table.names) > 1 or keyword == "weights":
            numbers, _, notes = only_numbers(table, may_have_gaps=True)
            values = numbers.values.ravel() if 1 in numbers.values.shape else numbers.values
        elif keyword == "groups":
            values, notes = table.values[:, 0], []
        elif keyword != "y" and self.labels:
            values, notes = ranks_among(list(map(str, self.labels)), table), []
        else:
            is_logistic = None if loss is None else isinstance(as_loss(loss), Logistic)
            values, labels, notes = read_target(table, keyword == "y" and is_logistic)
            if labels and (keyword != "y" or is_logistic is False):
                raise InputError(
                    f"holds text: {listing(labels)}. Give numbers, or labels with `loss` logistic."
                )
            self.labels = self.labels or labels
        self.keywords[keyword] = values
        self._note(keyword, notes)

    def _settle_labels(self, given_y: Any) -> None:
        """Those of the rows that are left, as the user's own objects."""
        if not self.labels:
            return
        y = self.keywords["y"]
        is_known = ~np.isnan(y)
        ranks, firsts, y[is_known] = np.unique(y[is_known], return_index=True, return_inverse=True)
        self.labels = tuple(self.labels[int(rank)] for rank in ranks)
        if len(self.labels) > max(2, min(MOST_CLASSES, len(y) / 2)) or len(self.labels) < 2:
            raise InputError(
                f"`y` holds text with {len(self.labels)} different values in {len(y)} rows: "
                f"{listing(self.labels)}. Give numbers, or 2 to {MOST_CLASSES} classes that recur."
            )
        if not isinstance(given_y, Table):
            rows = slice(None) if self.is_kept is None else self.is_kept
            cells = np.asarray(given_y).ravel()[rows]
            self.labels = tuple(cells[is_known][firsts].tolist())
        if self.keywords.get("loss") is None:
            self.keywords["loss"] = Logistic()
            self.decided.append("loss")

    def _encode(self, table: Table, categorical: Any, use: Any) -> None:
        given, self.has_names = self.keywords, bool(table.header)
        is_kept = np.ones(len(table), bool)
        while table.lines is None and table.header and ends_in_total(table):  # a file's are gone
            table = table.rows(np.arange(len(table)) < len(table) - 1)
            is_kept[len(table)] = False
            self._note("A", [f"left out row {len(table)} (counting from 0), which holds totals."])
        levels = table.find(categorical)
        names = table.categorical | {table.names[at] for at in levels}
        table = table.with_text(at for at, name in enumerate(table.names) if name in names)
        has_dictionary = given.get("dictionary") is not None
        table = replace(table, categorical=names)
        table, forms, notes = only_numbers(table, True) if has_dictionary else numbered(table)
        self._note("A", notes)
        if self._problems:
            return
        words = (word for text in kept_names(given.get("keep")) for word in text.split(","))
        wanted = {*levels, *table.find(use), *(at for word in words for at in table.matches(word))}
        is_one_y = isinstance(y := given["y"], np.ndarray) and y.shape == is_kept.shape
        y = y[is_kept].astype(np.result_type(y, float)) if is_one_y else None
        has_classes = bool(self.labels) or isinstance(as_loss(given.get("loss") or "ls"), Logistic)
        found = {} if has_dictionary else left_out(table, y, has_classes)
        reasons = {table.names[at]: why for at, why in found.items() if at not in wanted}
        if len(reasons) == len(table.names):
            causes = ", ".join(f"{quoted(name)} ({why})" for name, why in list(reasons.items())[:4])
            raise InputError(f"has no column to fit but {causes}. Give `use` to fit one even so.")
        # Without an intercept, or with signs fixed, no level can stand in for the others.
        has_baseline = bool(given.get("intercept") and not given.get("nonnegative"))
        missing = self._missing or ("mean" if self.has_names else "error")
        encoding = Encoding(table.names, {}, has_baseline, missing, None, forms, reasons)
        is_gap = np.zeros(table.values.shape, bool, order="F")
        if missing != "mean":
            is_gap = np.isnan(table.values)
            for at in table.texts.keys() - set(levels):
                is_gap[:, at] = np.array([x in NO_LABEL for x in table.texts[at]])[table.codes(at)]
            is_gap[:, [name in reasons for name in table.names]] = False
        if missing == "error":
            refuse_gaps(table, is_gap, GAP_ADVICE)
        has_data = is_kept.copy()
        is_kept[has_data] = ~is_gap.any(axis=1)
        is_kept = self._drop_rows("A", "y", is_kept)
        table = table.rows(is_kept[has_data])
        self.encoding = encoding.learnt(table)
        in_use = self.encoding.in_use
        encoded = self.encoding.matrix(table.columns(in_use), in_use)
        given["A"], self.filled_cells["A"] = encoded.A, encoded.filled_cells

    def _read_held_out(self, matrix: str, y: str) -> None:
        value, encoding = self.keywords.get(matrix), self.encoding
        with self._reading(y):
            self._read_vector(y)
        is_complete, is_dense = None, is_frame(value) or isinstance(value, np.ndarray | list)
        with self._reading(matrix):
            if encoding is None and isinstance(value, Table):
                self.keywords[matrix] = only_numbers(value).table.values
            elif encoding is not None and value is not None and (is_dense or encoding.levels):
                table = self._table(matrix)
                by_name = self.has_names and bool(table.header)
                if by_name and not any(map(table.matches, encoding.columns)):
                    by_name = False
                    self._note(matrix, ["its columns have other names than those of `A`."])
                encoded = encoding.apply(table, encoding.in_use, by_name)
                self.keywords[matrix], is_complete, self.filled_cells[matrix], notes = encoded
                self._note(matrix, notes)
            if value is not None and self.keywords.get(y) is not None and not self._problems:
                is_kept = self._drop_rows(matrix, y, is_complete)
                if not is_kept.all():
                    self.keywords[matrix] = self.keywords[matrix][is_kept]
        self._raise_problems()

    def _drop_rows(self, matrix: str, y: str, is_kept: Array | None) -> Array:
        """Those that are not kept or that lack y or a weight. `is_kept` is None with no table."""
        given, rule = self.keywords, self._missing or ("mean" if self.has_names else "error")
        keywords = [y, "weights"] if matrix == "A" and given.get("weights") is not None else [y]
        is_kept = np.ones(0, bool) if is_kept is None else is_kept
        # NaN in an array is an error, which `solve` reports, unless `missing` is given.
        for keyword in (x for x in keywords if x in self._tables or self._missing in MENDS):
            values = as_numbers(given[keyword], keyword)
            is_gap = np.isnan(values).reshape(len(values), -1)
            if keyword != keywords[-1] and np.size(given["weights"]) in (len(values), values.size):
                is_gap &= np.reshape(given["weights"], (len(values), -1)) != 0
            if rule == "error":
                table = self._tables[keyword]
                with self._reading(keyword):
                    advice = GAP_ADVICE if len(is_kept) else "Fill it in, or give it no weight."
                    refuse_gaps(table, is_gap.reshape(table.values.shape), advice)
            elif len(values) == len(is_kept):
                is_kept = is_kept & ~is_gap.any(axis=1)
        self.dropped_rows[matrix] = int(np.count_nonzero(~is_kept))
        if is_kept.all():
            return is_kept
        if not is_kept.any():
            raise InputError("every row has an empty cell. Leave out the emptiest columns.")
        for keyword in keywords:
            if len(values := as_numbers(given[keyword], keyword)) != len(is_kept):
                raise InputError(f"has {len(is_kept)} rows, but `{keyword}` has {len(values)}.")
            given[keyword] = values[is_kept]
        if matrix == "A":
            self.is_kept = is_kept
            if given.get("cv") is not None:
                given["cv"] = [[_among(is_kept, rows) for rows in fold] for fold in given["cv"]]
        return is_kept

    def _group(self, takes_groups: bool) -> None:
        """The indicators of a column share its label."""
        encoding, groups = self.encoding, self.keywords.get("groups")
        if encoding is None or not encoding.levels:
            return
        if groups is None and not np.diff(encoding.sources).all():
            if takes_groups:
                self.keywords["groups"] = encoding.sources
            else:
                self.notes.append(
                    "A solver in this run takes no groups, so the indicators of a text column "
                    "enter one by one, and each counts as an atom."
                )
        elif groups is not None and np.size(groups) == len(encoding.columns):
            self.keywords["groups"] = np.ravel(groups)[encoding.sources]
        elif groups is not None and np.size(groups) != len(encoding.sources):
            raise InputError(
                f"`groups` has {np.size(groups)} labels. Give one for each of the table's "
                f"{len(encoding.columns)} columns."
            )


def _among(is_kept: Array, rows: Any) -> Array:
    """A fold's rows, as a mask of those that are kept."""
    return np.isin(np.flatnonzero(is_kept), np.arange(len(is_kept))[np.asarray(rows)])
