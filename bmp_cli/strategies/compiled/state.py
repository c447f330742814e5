"""What the compiled pursuit and its caller share. Importing it does not load Numba."""

from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index, grown
from bmp_cli.core.problem import Problem

# The kernel's requests. FETCH asks for candidates and their Gram rows; MULTIPLY, for just the rows.
PAUSE, SCAN, FETCH, DONE, GIVE_UP, MULTIPLY = range(6)
KINDS = "constrained", "full", "dual"
CONSTRAINED, FULL, DUAL = range(3)
LOGGED_STEPS = 128  # between two returns, at most

_GIVEN_REALS = ["eta", "kappa", "tau", "size", "bound", "y_size", "top", "objective", "measured"]
_REALS = ["gap", "cutoff", "stale_from", "amplification"]
_COUNTS = ["request", "steps", "entered", "slots", "rank", "removed", "idle_moves", "scans"]
_COUNTS += ["moves_at_size", "held", "last_kind"]
_FLAGS = ["is_rough", "is_cut"]
_STATE = np.dtype(
    [(name, float) for name in _GIVEN_REALS + _REALS]
    + [(name, np.int64) for name in (*_COUNTS, *_FLAGS, "sparsity", "least_block")]
)
_ZEROS = (0,) * len(_REALS + _COUNTS + _FLAGS)


def new_state(*given: float, sparsity: int, least_block: int) -> Array:
    """One record of the kernel's scalars, from the values of `_GIVEN_REALS`."""
    return np.array([(*given, *_ZEROS, sparsity, least_block)], _STATE)


class Work(NamedTuple):
    """The matrices have a row for each slot, and the vectors room for every atom."""

    atoms: Array
    gram: Array
    factor: Array
    column_of: Index
    coef: Array
    descent: Array
    scratch: Array
    is_active: Array
    residual: Array
    log: Array  # for each step: its kind, the objective, the gap and the number of atoms
    y: Array
    norms: Array
    inverse_scales: Array

    @classmethod
    def of(cls, problem: Problem, capacity: int) -> "Work":
        design, y = problem.design, problem.objective.weighted_y
        count = design.shape[1]
        return cls(
            np.empty((capacity, len(y))),
            np.empty((capacity, capacity)),
            np.empty((capacity, capacity)),
            np.empty(count, np.intp),
            np.empty(count),
            np.empty(count),
            np.empty(count),
            np.empty(count, bool),
            np.empty(len(y)),
            np.empty((LOGGED_STEPS, 4)),
            np.array(y),  # the user's own may be strided or read-only, which is another type
            design.norms,
            design.inverse_scales,
        )

    def enlarged(self, capacity: int, used: int) -> "Work":
        square, corner = (capacity, capacity), (used, used)
        return self._replace(
            atoms=grown(self.atoms, (capacity, len(self.y)), (used, len(self.y))),
            gram=grown(self.gram, square, corner),
            factor=grown(self.factor, square, corner),
        )
