"""The column of y: numbers, or the labels of classes as they were typed."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.errors import InputError
from bmp_cli.tables.cells import BOOLEANS, NO_LABEL, is_gap, loosely, quoted, spelt
from bmp_cli.tables.numbers import numbered
from bmp_cli.tables.table import Table, listing


def read_target(table: Table, is_logistic: bool | None) -> tuple[Array, tuple[str, ...], list[str]]:
    """Its numbers or the ranks of its labels, with NaN for a gap; any labels; and notes.

    `is_logistic` is None where the loss is left to the data.
    """
    table = table.with_text([0] if is_logistic or table.categorical else [])
    filled = [text for text in table.texts.get(0, ()) if not is_gap(text)]
    is_boolean = bool(filled) and all(text.lower() in BOOLEANS for text in filled)
    if is_logistic is False:
        table = replace(table, categorical=frozenset())
    if is_logistic is False or not is_boolean:
        found, _, notes = numbered(table)
        is_exact = not is_logistic or all(_is_plain(table.notation.plain(x), x) for x in filled)
        if not found.texts and is_exact:
            return found.values[:, 0].astype(np.result_type(found.values, float)), (), notes
    return *_ranked(table, is_boolean), []


def _ranked(table: Table, is_boolean: bool) -> tuple[Array, tuple[str, ...]]:
    texts = table.texts[0]
    # Beside AF and EU, NA is North America.
    are_codes = len(texts) > 3 and all(re.fullmatch(r"[A-Z]{2}|", text) for text in texts)
    labels = [text for text in texts if text not in NO_LABEL or (are_codes and text == "NA")]
    if is_boolean:
        labels = list({text.lower(): text for text in labels[::-1] if not is_gap(text)}.values())
    numbers = {label: table.notation.plain(label) for label in labels}
    are_numbers = all(isinstance(number, float) for number in numbers.values())
    fold = str.lower if is_boolean else str
    labels.sort(key=lambda label: (numbers[label] if are_numbers else 0, fold(label)))
    ranks = {fold(label): rank for rank, label in enumerate(labels)}
    values = np.array([ranks.get(fold(text), np.nan) for text in texts], float)
    return values[table.codes(0)], tuple(labels)


def _is_plain(number: Any, text: str) -> bool:
    """Whether its number, written out again, is the label that was meant. 01 and 1.10 are not."""
    if not isinstance(number, float):
        return False
    return spelt(number) == text or not re.match(r"[-+]?0\d|.*[.,]\d*[1-9]0+$", text)


def ranks_among(labels: Sequence[str], table: Table) -> Array:
    """Held-out labels, by their ranks among those of the training rows; NaN for a gap."""
    table = table.with_text([0])
    exact = {label: float(rank) for rank, label in enumerate(labels)}
    loose = {"": np.nan} | {loosely(label): rank for label, rank in exact.items() if loosely(label)}
    ranks = [exact.get(text, loose.get(loosely(text))) for text in table.texts[0]]
    if None in ranks:
        raise InputError(
            f"has the label {quoted(table.texts[0][ranks.index(None)])}, but `y` has "
            f"{listing(labels)}. Use the same labels in both."
        )
    return np.array(ranks).take(table.codes(0))
