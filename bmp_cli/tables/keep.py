"""From the names in `keep` to atoms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.tables.table import offer


def kept_names(keep: Any) -> list[str]:
    """Those among its entries that are text. Indices and masks have none."""
    entries = [keep] if isinstance(keep, str) else () if np.ndim(keep) != 1 else list(keep)
    return [str(entry) for entry in entries if isinstance(entry, str)]


def kept_atoms(keep: Any, names: Sequence[str], atoms: int | None) -> Any:
    """Their indices, from 0. `atoms` is how many there are, if that is known yet."""
    if not (texts := kept_names(keep)):
        return keep
    words = [word for x in texts for word in ([x] if _named(x, names) else x.split(","))]
    indices = [] if isinstance(keep, str) else [each for each in keep if not isinstance(each, str)]
    return sorted({*indices, *(at for word in words for at in _atoms(word.strip(), names, atoms))})


def _named(word: str, names: Sequence[str]) -> list[int]:
    """The column of that name, or else the indicators of a text column, as in site=west."""
    for fold in (str, str.casefold):
        folded, wanted = [fold(name) for name in names], fold(word)
        found = [atom for atom, name in enumerate(folded) if name == wanted]
        found = found or [a for a, name in enumerate(folded) if name.startswith(f"{wanted}=")]
        if found:
            return found
    return []


def _atoms(word: str, names: Sequence[str], atoms: int | None) -> list[int]:
    if found := _named(word, names):
        return found
    # A number is a position only where it cannot be a name. It counts the columns of A, where
    # `drop` counts those of the file.
    if word.isdecimal() and not any(map(str.isdecimal, names)):
        if int(word) < 1 or (atoms is not None and int(word) > atoms):
            last = f" to {atoms}" if atoms else ""
            raise InputError(f"`keep` numbers the columns from 1{last}, so there is no {word}.")
        return [int(word) - 1]
    if not names:
        raise InputError(f"`keep` has {word!r}, but the columns have no names. Give their numbers.")
    raise InputError(f"`keep` has {word!r}, but no column has that name. {offer(word, names)}")
