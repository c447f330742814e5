"""Atoms that enter and leave together."""

from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, is_sparse
from bmp_cli.core.validation import require_finite
from bmp_cli.errors import InputError


class Groups:
    def __init__(self, labels: Index) -> None:
        self.labels = labels  # 0 to count - 1, for each atom
        self.sizes = np.bincount(labels)

    @classmethod
    def of(cls, labels: Any, atoms: int) -> "Groups":
        """From the user's labels, which may be numbers or text."""
        labels = np.asarray(labels.toarray() if is_sparse(labels) else labels)
        if labels.size != atoms or max(labels.shape, default=0) != atoms:
            raise InputError(
                f"`groups` needs a label for each of the {atoms} atoms, but its shape is "
                f"{labels.shape}."
            )
        if labels.dtype.kind == "f":
            require_finite(labels.ravel(), "groups")
        elif labels.dtype.kind == "O":
            labels = labels.astype(str)
        return cls(np.unique(labels.ravel(), return_inverse=True)[1])

    def count(self, atoms: Index) -> int:
        return len(set(self.labels[atoms].tolist()))

    def pooled(self, scores: Array, atoms: Index | slice) -> Array:
        """Each atom's score becomes its group's root mean square, so size is no advantage."""
        labels = self.labels[atoms]
        peak = scores.max(initial=0.0) or 1.0  # squares of high powers' gradients could overflow
        sums = np.bincount(labels, (scores / peak) ** 2, len(self.sizes))
        pooled: Array = peak * np.sqrt(sums / self.sizes)[labels]
        return pooled

    def completed(self, atoms: Index) -> Index:
        """These atoms and the rest of their groups."""
        is_chosen = np.zeros(len(self.sizes), bool)
        is_chosen[self.labels[atoms]] = True
        return np.flatnonzero(is_chosen[self.labels])
