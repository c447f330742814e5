"""The fitted model that a log holds, and its predictions for the rows of a file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.losses import LOSSES
from bmp_cli.errors import InputError
from bmp_cli.files import Loaded
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.reading import read_or_stream
from bmp_cli.reports.log import plain_label
from bmp_cli.reports.log_reading import damage_explained, input_files, read_log
from bmp_cli.tables.encoding import Encoding
from bmp_cli.tables.table import Table
from bmp_cli.task.prediction import class_probabilities, inverse_link, linear_predictor


class SavedModel:
    """Read from the log at `path`. `coef` is n, or n x K for K classes."""

    def __init__(self, path: Path) -> None:
        log = read_log(path)
        with damage_explained(path):
            if obstacle := _obstacle(log):
                raise InputError(f"{path}: {obstacle}")
            result, A, y = log["result"], log["inputs"]["A"], log["inputs"]["y"]
            self.loss, self.files = log["loss"], input_files(log)
            self.has_names, self.index_base = bool(A.get("columns")), A.get("index_base")
            self.classes = result.get("classes") or list((y.get("classes") or {}).values())
            if self.loss == "logistic" and not self.classes:
                raise ValueError("it names no classes")
            names = A.get("columns") or [str(at + 1) for at in range(A["shape"][1])]
            self.encoding = Encoding(**A.get("encoding", {"columns": names}))
            each = (len(self.classes),) if len(self.classes) > 2 else ()  # one atom's values
            self.coef = np.zeros((len(self.encoding.sources), *each))
            if support := result["support"]:
                values = _numbers(result["values"], (len(support), *each))
                self.coef = self.coef.astype(values.dtype)
                self.coef[support] = values
            intercept = result["intercept"]
            self.intercept = None if intercept is None else _numbers(intercept, each)

    def predict(
        self, spec: str, options: ReadOptions, missing: str | None
    ) -> tuple[dict[str, Array], tuple[str, ...]]:
        """Columns by name, with NaN or None for no prediction, and warnings.

        `missing` is by default what it was in the fit.
        """
        encoding = replace(self.encoding, missing=missing or self.encoding.missing)
        if encoding.missing == "mean" and encoding.fill is None:
            raise InputError("The log has no means to fill in. Fit with `missing` mean.")
        loaded = self._read(spec, options)
        A, notes = loaded.array, loaded.notes
        is_complete = np.ones(A.shape[0], bool)
        if loaded.table is not None or (isinstance(A, np.ndarray) and A.ndim == 2):
            table = loaded.table or Table(A)
            # A training table with no header has numbers for names, which say nothing of these.
            are_names = not all(map(str.isdecimal, encoding.columns))
            by_name = self.has_names and any(are_names or x.isdecimal() for x in table.header)
            try:
                A, is_complete, filled, more = encoding.apply(
                    table, encoding.needed_by(self.coef), by_name
                )
            except InputError as error:
                raise InputError(f"{loaded.path}: {error}") from error
            notes += tuple(f"{loaded.path}: {note}" for note in more)
            if filled:
                notes += (f"Filled {filled} empty cell{'s' * (filled > 1)} with training means.",)
        elif encoding.levels:
            raise InputError(f"{loaded.path}: the model has columns of text, so give a table.")
        if not is_complete.all():
            count = f"{np.count_nonzero(~is_complete)} of {len(is_complete)}"
            notes += (f"{count} rows have an empty cell, so their predictions are empty.",)
        columns = self._columns(linear_predictor(A, self.coef, self.intercept))
        for column in columns.values():
            column[~is_complete] = None if column.dtype == object else np.nan
        return columns, notes

    def _read(self, spec: str, options: ReadOptions) -> Loaded:
        if self.index_base is not None and options.index_base is None:
            options = replace(options, index_base=self.index_base)
        if self.index_base is not None and options.width is None:
            options = replace(options, width=len(self.coef))
        with parsing_once():
            return read_or_stream(spec, None, Request(options, keeps_table=True))

    def _columns(self, z: Array) -> dict[str, Array]:
        if not self.classes:
            return {"prediction": inverse_link(z, self.loss)}
        probabilities = class_probabilities(z)
        labels = list(map(plain_label, self.classes))
        columns = {f"probability_{label}": probabilities[:, at] for at, label in enumerate(labels)}
        return {"prediction": np.array(labels, object)[probabilities.argmax(axis=1)]} | columns


def _obstacle(log: dict[str, Any]) -> str | None:
    """Why this run cannot be applied to new rows."""
    if "runs" in log:
        return "is the log of a comparison. Run 'bmp solve' with the solver that you chose."
    inputs = log["inputs"]
    if "file" not in inputs.get("A", {}):
        return "its run had no matrix in `A`, so there are no columns to match new rows to."
    if "dictionary" in inputs:
        return (
            "its run had a dictionary, which a log does not hold. Multiply the new rows by the "
            "signal that --signal-out writes, or use result.predict in Python."
        )
    if log["result"]["values"] is None:
        return (
            "does not hold its coefficients, as with many signals or a large image. Multiply the "
            "new rows by those that --out writes, or use result.predict in Python."
        )
    return None if log["loss"] in LOSSES else f"has the unknown loss {log['loss']!r}."


def _numbers(stored: Any, shape: tuple[int, ...]) -> Array:
    """In a log, a complex number is a pair."""
    values = np.array(stored, float)
    if not np.isfinite(values).all() or values.shape not in (shape, (*shape, 2)):
        raise ValueError("its coefficients are not finite numbers of the right count")
    return values if values.shape == shape else values[..., 0] + 1j * values[..., 1]
