"""Finds the columns of text that hold numbers after all: 1,234.5, TRUE, 5%, 5 km or dates."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.errors import MAX_LISTED, InputError
from bmp_cli.tables.cells import BOOLEANS, QUANTITY, is_gap, is_number, quoted
from bmp_cli.tables.dates import DATE_ORDERS, days
from bmp_cli.tables.table import Table, listing

Reader: TypeAlias = Callable[[str], float | complex | None]

PLAIN, BOOLEAN, DATE = "", "true or false", "date"  # any other form is a unit
JUDGED = 200  # texts that choose a column's form
# So many different numbers may be levels beside a word, as in 0, 1, 2, 3+; more if the word recurs.
FEW_NUMBERS, FEW_BESIDE_RECURRING, RECURRING_ROWS = 10, 25, 3
SEVERAL_NUMBERS = re.compile(r"[-+]?[\d.,]+(?:(?:\s*[,;]\s*|\s+)[-+]?[\d.,]+)+")
DATE_ADVICE = "Give `date_order` dmy or mdy."


class Numbered(NamedTuple):
    table: Table  # in which only levels are still text
    forms: dict[str, str]  # by name: the unit, or "date" and the order of the day and the month
    notes: list[str]


def numbered(table: Table, known: Mapping[str, str] | None = None) -> Numbered:
    """`known` has the training table's forms. All that is ambiguous is refused at once."""
    values = table.values.copy() if table.texts else table.values
    texts, forms, examples, problems = {}, {}, [], []
    for column, cells in table.texts.items():
        name = table.names[column]
        try:
            found = None if name in table.categorical else _read(table, column, known)
        except InputError as error:
            problems.append(str(error))
            continue
        if found is None:
            texts[column] = cells
            continue
        form, numbers = found
        parsed = np.array([np.nan if each is None else each for each in numbers])
        values = values.astype(np.result_type(values, parsed), copy=False)
        values[:, column] = parsed[table.codes(column)]
        if form not in (PLAIN, BOOLEAN):
            forms[name] = form
        for cell, number in zip(cells[:JUDGED], numbers, strict=False):
            if form == PLAIN and number is not None and table.notation.plain(cell) is None:
                examples.append(f"{quoted(cell)} as {number:.15g}")
                break
    for column in np.flatnonzero(np.isinf(values).any(axis=0))[:MAX_LISTED].tolist():
        place = table.cell(int(np.isinf(values[:, column]).argmax()), column)
        problems.append(f"{place}: infinity is not a finite value. Correct it.")
    if problems:
        raise InputError("\n".join(problems[:MAX_LISTED]))
    notes = [f"read {', '.join(examples[:3])}, and others like it."] if examples else []
    return Numbered(replace(table, values=values, texts=texts), forms, notes)


def only_numbers(table: Table, may_have_gaps: bool = False) -> Numbered:
    """For whatever can have no levels."""
    found = numbered(table)
    if texts := found.table.texts:
        names = [table.names[column] for column in texts]
        cells = next(iter(texts.values()))
        example = next((text for text in cells if text and not is_number(text)), cells[0])
        subject = "column {} holds" if len(names) == 1 else "columns {} hold"
        dropping = f", or leave it out with `drop` {shlex.quote(','.join(names[:MAX_LISTED]))}"
        raise InputError(
            f"{subject.format(listing(names))} text, such as {quoted(example)}.\n"
            f"Replace it with numbers{dropping if len(names) < len(table.names) else '.'}"
        )
    if not may_have_gaps:
        refuse_gaps(table, np.isnan(found.table.values), "Fill it in, or remove its row.")
    return found


def refuse_gaps(table: Table, is_missing: Array, advice: str) -> None:
    if is_missing.any():
        row, column = np.unravel_index(is_missing.argmax(), is_missing.shape)
        raise InputError(f"{table.cell(int(row), int(column))}: the value is missing. {advice}")


def _read(
    table: Table, column: int, known: Mapping[str, str] | None
) -> tuple[str, Sequence[float | complex | None]] | None:
    """The column's form and the number of each text; or None if the texts are levels."""
    texts, name = table.texts[column], table.names[column]
    filled = [text for text in texts if not is_gap(text)]
    earlier = None if known is None else known.get(name, PLAIN)
    sample = filled[:: len(filled) // JUDGED + 1]
    readers = _readers(table, sample, earlier)
    counts = {form: sum(read(x) is not None for x in sample) for form, read in readers.items()}
    form = max(counts, key=counts.__getitem__)
    misread = sum(_is_misread(text) and readers[form](text) is None for text in sample)
    is_misread = misread > 0 and 2 * (misread + counts[form]) > len(sample)
    if 2 * counts[form] < len(sample) and earlier is None and not is_misread:
        return None
    rivals = [x for x in readers if x.startswith(DATE)] if form.startswith(DATE) else [form]
    by_form = {each: [None if is_gap(x) else readers[each](x) for x in texts] for each in rivals}
    form = min(rivals, key=lambda each: by_form[each].count(None))
    numbers = by_form[form]
    odd = [at for at, text in enumerate(texts) if numbers[at] is None and not is_gap(text)]
    if odd and earlier is None and not is_misread and _are_levels(table, column, odd, len(filled)):
        return None
    if odd:
        raise _odd_cell(table, column, odd, form, is_misread, is_training=earlier is None)
    alike = {each: own for each, own in by_form.items() if own.count(None) == numbers.count(None)}
    if earlier in alike:
        return earlier, alike[earlier]
    for text, *readings in zip(texts, *alike.values(), strict=True):
        if len(set(readings)) > 1:
            mend = "Convert them to dates." if table.lines is None else DATE_ADVICE
            raise InputError(
                f"column {quoted(name)} has dates such as {quoted(text)}, whose day and month "
                f"could be swapped. {mend}"
            )
    return form if len(alike) == 1 else DATE, numbers


def _is_misread(text: str) -> bool:
    """Whether it would be numbers under another separator or decimal mark."""
    return is_number(text) or SEVERAL_NUMBERS.fullmatch(text[:80]) is not None


def _readers(table: Table, sample: Sequence[str], earlier: str | None) -> dict[str, Reader]:
    """The forms that the column may have. Of those that read as much, the first wins."""
    orders = [table.date_order] if table.date_order else DATE_ORDERS
    dates: dict[str, Reader] = {f"{DATE} {each}": partial(days, order=each) for each in orders}
    if earlier and earlier.startswith(DATE):
        return dates
    readers: dict[str, Reader] = {PLAIN: table.notation.number}
    readers[BOOLEAN] = lambda text: BOOLEANS.get(text.lower())
    units = Counter(match["unit"] for match in map(QUANTITY.fullmatch, sample) if match)
    for unit in [earlier or "%"] if earlier is not None else dict(units.most_common(1)):
        readers[unit] = partial(table.notation.quantity, unit=unit)
    return readers if earlier is not None else readers | dates


def _are_levels(table: Table, column: int, words: Collection[int], distinct: int) -> bool:
    """Or else the words are slips among numbers."""
    numbers = distinct - len(words)
    recur = np.bincount(table.codes(column))[list(words)].min() >= RECURRING_ROWS
    few = min(len(table) / 2, FEW_BESIDE_RECURRING if recur else FEW_NUMBERS)
    return numbers <= few or len(words) > max(3, numbers // 10)


def _odd_cell(
    table: Table, column: int, odd: list[int], form: str, is_misread: bool, is_training: bool
) -> InputError:
    row = int(np.isin(table.codes(column), odd).argmax())
    text, name = table.texts[column][table.codes(column)[row]], table.names[column]
    wanted = {PLAIN: "a number", BOOLEAN: form}.get(form, f"a number of {form}")
    advice = "Correct it."
    if is_misread or _is_misread(text):
        advice = "Correct it, or name the `separator` and the `decimal` mark."
    elif not (row or table.header) and table.lines is not None:
        advice = "Correct it, or give `header` yes if the line holds names."
    elif is_training:
        advice = f"Correct it, or if these are levels give `categorical` {shlex.quote(name)}"
    wanted = "a date" if form.startswith(DATE) else wanted
    return InputError(f"{table.cell(row, column)}: {quoted(text)} is not {wanted}. {advice}")
