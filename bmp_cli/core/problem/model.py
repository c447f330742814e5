"""The model: what is minimised, and over which coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, Index, is_sparse
from bmp_cli.core.features import Features, features_of
from bmp_cli.core.losses import LeastSquares, Loss
from bmp_cli.core.validation import require_finite, require_number
from bmp_cli.errors import InputError, ShapeError


class Groups:
    def __init__(self, labels: Index, prices: Array | None = None) -> None:
        self.labels = labels  # 0 to count - 1, for each atom
        self.sizes = np.bincount(labels)
        self.prices = prices  # elimination then removes the group that gains least for its price

    @classmethod
    def of(cls, labels: Any, atoms: int) -> "Groups":
        """From the user's labels, which may be numbers or text."""
        labels = np.asarray(labels.toarray() if is_sparse(labels) else labels)
        if labels.size != atoms or max(labels.shape, default=0) != atoms:
            raise ShapeError(
                f"`groups` needs a label for each of the {atoms} atoms, but its shape is "
                f"{labels.shape}.",
                "groups",
            )
        if labels.dtype.kind == "f":
            require_finite(labels.ravel(), "groups")
        elif labels.dtype.kind == "O":
            labels = labels.astype(str)
        return cls(np.unique(labels.ravel(), return_inverse=True)[1])

    def count(self, atoms: Index) -> int:
        return len(set(self.labels[atoms].tolist()))

    def totals(self, values: Array, atoms: Index) -> Array:
        """For each of these atoms, the sum of `values` over those of them in its group."""
        labels = self.labels[atoms]
        return np.bincount(labels, values)[labels]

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


def read_keep(keep: Any, atoms: int, groups: Groups | None) -> Index | None:
    """From the user's indices or mask. A kept atom brings its group."""
    if keep is None or not (given := np.atleast_1d(keep)).size:
        return None
    if given.ndim > 1 or given.dtype.kind not in "biu":
        raise InputError("`keep` takes whole numbers, counting from 0, or a mask of booleans.")
    if given.dtype.kind == "b":
        if len(given) != atoms:
            raise InputError(f"The mask `keep` has {len(given)} entries for {atoms} atoms.")
        given = np.flatnonzero(given)
    if len(outside := given[(given < 0) | (given >= atoms)]):
        raise InputError(
            f"`keep` has atom {outside[0]} (counting from 0), but there are {atoms} atoms."
        )
    index = np.unique(given).astype(np.intp) if groups is None else groups.completed(given)
    return index if len(index) else None


@dataclass(frozen=True, eq=False)
class Model:
    """Each field is the keyword of `solve` with the same name."""

    loss: Loss = LeastSquares()  # noqa: RUF009 (it is frozen)
    intercept: bool = False
    ridge: float | None = None
    nonnegative: bool = False
    groups: Groups | None = None
    joint: bool = False  # y is a matrix, or several signals end to end
    keep: Index | None = None  # ascending, and whole groups
    sum_to_one: bool = False

    def __post_init__(self) -> None:
        require_number("ridge", self.ridge, at_least=0)

    @cached_property
    def features(self) -> Features:
        """A `ridge` of 0 is none of them: it adds no term, and only forbids a prior."""
        return features_of(self) - (frozenset() if self.ridge else {"ridge"}) | self.loss.features

    def size_of(self, support: Index) -> int:
        """What `sparsity` counts."""
        if self.keep is not None:
            support = support[~self.is_kept(support)]
        return len(support) if self.groups is None else self.groups.count(support)

    def is_kept(self, atoms: Index) -> Array:
        return np.zeros(len(atoms), bool) if self.keep is None else np.isin(atoms, self.keep)
