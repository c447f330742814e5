"""The C++ kernel, in the build for the widest vector instructions that this processor has.

Its functions take NumPy arrays, check their shapes, release the interpreter's lock, and
return bytes.

- `pursue` solves one signal. `code` solves a block of them, on A or on what `prepare` made of it.
  They return None, or leave a signal unsolved, where a value is extreme or the atoms nearly depend
  on each other. The Python solver then names the fault, or takes more care.
- `moments` gives the Gram matrix of a tall table.
- `minimise_on_faces` and `descend` minimise a quadratic plus the Lasso's penalty, in place.
- `sample` runs the chains of the sampled posterior, into arrays that it is given.
- `unmix` searches for the few atoms of each of many mixtures.
- `shrink_patches` and `project` are for pictures: see `patches.pictures` and `operators.radon`.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array, Index

INSTRUCTIONS: str = import_module("bmp_kernel.portable").best_instructions()
native: Any = import_module(f"bmp_kernel.{INSTRUCTIONS}")

# As in kernel/settings.hpp and kernel/watch.hpp.
SOLVERS, ORACLES = ("bmp", "omp", "lasso"), ("best", "full", "gain")
GIVEN, GROW, CHOOSE = range(3)
REASONS = (
    *("unsolved", "noise", "tol", "sparsity", "selected", "exact fit"),
    *("converged", "max_iter", "cut"),
)
STEP_KINDS = ("full", "constrained", "dual")

POLL_SECONDS = 0.01  # between two questions whether to stop

Trace: TypeAlias = tuple[bytearray, bytearray]  # of steps, as `steps_and_points` reads it
# Takes the trace since its last call, and the number of signals that are done.
# Returns the seconds until it is next due, or a negative number to end the run.
Report: TypeAlias = Callable[[Trace, int], float]


class Clock(NamedTuple):
    report: Report
    seconds: float = 0.0  # of the run so far
    wait: float = POLL_SECONDS  # until the first report
    wants_points: bool = False  # for each step, its atoms with their real and imaginary parts


class Settings(NamedTuple):
    """A limit that was not given is infinite, and a target is then negative."""

    solver: int
    oracle: int
    size_rule: int
    eta: float
    kappa: float
    tau: float
    alpha: float
    ridge: float
    intercept: bool
    nonnegative: bool
    sparsity: float
    overshoot: float
    max_iter: float
    noise: float
    tol: float


class Figure(IntEnum):
    """The columns of `Answers.figures`."""

    REASON = 0
    SIZE = 1
    STEPS = 2
    SCANS = 3
    SAMPLES = 4
    OBJECTIVE = 5
    SQUARED_RESIDUAL = 6
    BOUND = 7
    BEST_LEFT = 8


class Answers(NamedTuple):
    """Consecutive signals' non-zeros in the user's units, end to end."""

    figures: Array  # a row for each signal
    support: Index
    values: Array
    intercepts: Array
    details: Array  # for one signal, or with no stop: each value's variance inflation and scale

    @classmethod
    def read(cls, parts: tuple[bytearray, ...], dtype: np.dtype[Any]) -> "Answers":
        types: Any = (float, len(Figure)), np.intp, dtype, dtype, (float, 2)
        arrays: Iterator[Any] = map(np.frombuffer, parts, types)
        answers = cls(*arrays)
        if len(answers.details):
            return answers
        return answers._replace(details=np.broadcast_to(np.nan, (len(answers.values), 2)))

    @property
    def sizes(self) -> Index:
        return self.figures[:, Figure.SIZE].astype(np.intp)

    @property
    def unsolved(self) -> Index:
        return np.flatnonzero(self.figures[:, Figure.REASON] == 0)

    def updated(self, signals: Index, others: "Answers") -> "Answers":
        """With `others` for these signals, as far as they are solved there."""
        is_solved = others.figures[:, Figure.REASON] != 0
        old = self.without(signals[is_solved])
        owners = np.append(
            np.arange(len(old.figures)).repeat(old.sizes), signals.repeat(others.sizes)
        )
        order = np.argsort(owners, kind="stable")
        old.figures[signals[is_solved]] = others.figures[is_solved]
        old.intercepts[signals[is_solved]] = others.intercepts[is_solved]
        return old._replace(
            support=np.append(old.support, others.support)[order],
            values=np.append(old.values, others.values)[order],
            details=np.vstack([old.details, others.details])[order],
        )

    def without(self, signals: Index) -> "Answers":
        """As if these had not been solved."""
        figures = self.figures.copy()
        figures[signals] = 0
        stays = np.repeat(figures[:, Figure.REASON] != 0, self.sizes)
        intercepts = self.intercepts.copy()
        return Answers(
            figures, self.support[stays], self.values[stays], intercepts, self.details[stays]
        )


def steps_and_points(trace: Trace) -> tuple[Array, Array]:
    """A step has its kind, objective, gap, size and time. Its point has a row for each atom."""
    return np.frombuffer(trace[0]).reshape(-1, 5), np.frombuffer(trace[1]).reshape(-1, 3)


def polling(should_stop: Callable[[], object]) -> Clock:
    return Clock(lambda *_: -1.0 if should_stop() else POLL_SECONDS)


def readable(array: Array) -> Array:
    """The array itself, unless it lies askew in memory, as a field of packed records does."""
    flags = array.flags
    is_askew = not flags.forc and any(stride % array.itemsize for stride in array.strides)
    return np.array(array) if is_askew or not flags.aligned else array
