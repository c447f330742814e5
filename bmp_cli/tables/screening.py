"""The rows and columns of a table that are no data: totals, names, row numbers and y itself."""

import re

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.tables.table import Table

TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sums?:?|averages?:?|means?:?", re.IGNORECASE)
FEWEST_SUMMED = 3  # non-zeros; fewer may equal the last row by chance
ROUNDING = 2e-4  # of the sum of sizes, by which a total of rounded cells may be off
MOST_LEVELS = 0.5  # for each row. More lets ids through; fewer refuses small tables
FEWEST_COUNTED = 8  # rows; fewer may be sorted by chance
ID_NAME = re.compile(
    r"(?:.*[\W_])?(?:id|index|idx)|.*(?-i:[a-z]I[dD])|#|no\.?|nr\.?|obs|case|(?-i:X)|\.\.\.1"
    r"|row.?(?:names?|id|no|num|number)?",
    re.IGNORECASE,
)
TIME_NAME = re.compile(r"(?:.*[\W_])?(?:t|(?:time|date|year|month|week|day|hour|age)s?)", re.I)


def ends_in_total(table: Table) -> bool:
    """Whether the last row has a label such as Total, or holds the sums of the others."""
    if len(table) < 2:
        return False
    for column, texts in table.texts.items():
        *others, last = table.codes(column).tolist()
        if TOTAL.fullmatch(texts[last]) and last not in others:
            return True
    if not table.header:  # a bare matrix may have any row
        return False
    values = _real_numbers(table)
    above, last = values[:-1], values[-1]
    largest = np.fmax(np.fmax.reduce(above), -np.fmin.reduce(above))
    outside = np.flatnonzero(np.abs(last) > largest)  # most tables end here, with no copy made
    is_summed = np.count_nonzero(np.nan_to_num(above[:, outside]), axis=0) >= FEWEST_SUMMED
    if not (is_summed & _agrees(above[:, outside], last[outside], 1)).any():
        return False
    counts = np.count_nonzero(~np.isnan(above), axis=0)
    agrees = _agrees(above, last, 1) | _agrees(above, last * counts, 10)  # some may be averages
    return bool(2 * agrees.sum() > np.count_nonzero(~np.isnan(last)))


def _agrees(above: Array, sums: Array, leeway: float) -> Array:
    with np.errstate(invalid="ignore"):  # infinity agrees with nothing
        errors = np.abs(sums - np.nansum(above, axis=0))
        return np.asarray(errors < leeway * ROUNDING * np.nansum(np.abs(above), axis=0))


def _real_numbers(table: Table) -> Array:
    """With NaN for any text that is no number, and throughout a column that ends in one."""
    values: Array = table.values.real.copy() if table.texts else table.values.real
    read = table.notation.number
    for column, texts in table.texts.items():
        codes, values[:, column] = table.codes(column), np.nan
        if isinstance(read(texts[codes[-1]]), float):
            numbers = [x if isinstance(x, float) else np.nan for x in map(read, texts)]
            values[:, column] = np.take(numbers, codes)
    return values


def left_out(table: Table, y: Array | None, has_classes: bool) -> dict[int, str]:
    """Why each column that can be no feature is none. The table has only levels as text."""
    reasons = {
        column: "names or ids"
        for column, texts in table.texts.items()
        if len(texts) > max(2, MOST_LEVELS * len(table))
    }
    if not table.header:
        return reasons
    is_known = np.ones(len(table), bool) if y is None else ~np.isnan(y)
    first = int(is_known.argmax())
    top = table.values[first].real
    # One row rules out nearly every column of a wide table.
    for column in np.flatnonzero(~(top % 1 > 0) | (y is not None and top == y[first])).tolist():
        values, name = table.values[:, column], table.names[column]
        may_be_id = column not in table.texts and len(table.names) > 1
        if np.isnan(values).all():
            reasons[column] = "empty"
        elif y is not None and _repeats(values[is_known], y[is_known], has_classes):
            reasons[column] = "the same as y"
        elif may_be_id and _counts_rows(values.real, name, y, has_classes):
            reasons[column] = "row numbers or ids"
    return dict(sorted(reasons.items()))


def _repeats(values: Array, y: Array, has_classes: bool) -> bool:
    """Classes may be repeated under other labels."""
    if not has_classes or len(y) < 2 * FEWEST_COUNTED:
        return not has_classes and np.array_equal(values, y)
    classes, firsts, ranks = np.unique(y, return_index=True, return_inverse=True)
    labels = values[firsts]
    return len(np.unique(labels)) == len(classes) and np.array_equal(labels[ranks], values)


def _counts_rows(values: Array, name: str, y: Array | None, has_classes: bool) -> bool:
    """In a table that was sorted by y, the number of a row would be the best feature."""
    is_named = ID_NAME.fullmatch(name) is not None
    if len(values) < FEWEST_COUNTED or (values % 1).any():
        return False
    if not is_named and not len(values) - 1 <= np.ptp(values) < 2 * len(values):
        return False
    order = values.argsort()
    if not np.diff(values[order]).all():
        return False
    if is_named or y is None or TIME_NAME.fullmatch(name):
        return is_named
    is_known = ~np.isnan(y[order])
    steps = np.diff(y[order][is_known].real)
    if has_classes:
        return bool(np.count_nonzero(steps) == len(np.unique(y[~np.isnan(y)])) - 1)
    slopes = steps / np.diff(values[order][is_known])
    return bool(((steps >= 0).all() or (steps <= 0).all()) and not np.allclose(slopes, slopes[:1]))
