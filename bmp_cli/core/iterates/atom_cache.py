"""Products with a few atoms that change slowly from one step to the next."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, full_vector
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.problem.design import Design

# Beyond this share of the design, holding atoms saves little time and nearly copies A.
LARGEST_SHARE = 1 / 3
ALWAYS_HELD = 32  # so few atoms are cheap to hold, whatever their share
SLACK = 1.5  # idle atoms often return, so they stay until the cache is this many times the need


class AtomCache:
    """Fetches an atom when it is first needed, and makes a full scan where too many are."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        self._design = design
        self._columns = empty_columns(design, dtype)
        self._slots = np.full(design.shape[1], -1, np.intp)
        affordable = design.operator.working_entries // design.shape[0]
        self._capacity = min(affordable, max(ALWAYS_HELD, LARGEST_SHARE * design.shape[1]))

    def combine(self, atoms: Index, values: Array) -> Array:
        """The sum of these distinct atoms, each times its value."""
        if len(atoms) > self._capacity:
            return self._design.forward(full_vector(atoms, values, len(self._slots)))
        slots = self._hold(atoms)
        return self._columns.combine(full_vector(slots, values, len(self._columns)))

    def correlate(self, atoms: Index, values: Array) -> Array:
        """The inner product of each of these atoms with `values`."""
        if len(atoms) > self._capacity:
            return self._design.adjoint(values)[atoms]
        slots = self._hold(atoms)
        return self._columns.correlate(values)[slots]

    def _hold(self, atoms: Index) -> Index:
        slots = self._slots[atoms]
        if slots.min(initial=0) >= 0:
            return slots
        columns, fresh = self._columns, atoms[slots < 0]
        is_crowded = len(columns) + len(fresh) > SLACK * len(atoms) + ALWAYS_HELD
        kept = np.sort(slots[slots >= 0]) if is_crowded else np.arange(len(columns))
        self._slots[columns.index] = -1
        columns.renew(kept, fresh)
        self._slots[columns.index] = np.arange(len(columns))
        return self._slots[atoms]
