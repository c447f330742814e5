"""What a strategy is asked for, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from bmp_cli.core.arrays import Index
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.core.problem.model import Features, features_of
from bmp_cli.core.validation import require_choice, require_number
from bmp_cli.notes import Note
from bmp_cli.run import Run, Stop, StopReason
from bmp_cli.solvers import AnySolver, Pursuit

RULES = ("auto", "ebic-r", "ebic", "rrt", "cv")


@dataclass(frozen=True)
class Plan:
    """A solver, when it stops, and what to do around its run."""

    solver: AnySolver
    stop: Stop
    plain: bool = False
    select: str = "auto"
    refine: bool = False
    prune: float | None = None

    def __post_init__(self) -> None:
        require_choice("select", self.select, RULES)
        require_number("prune", self.prune, at_least=0)

    @cached_property
    def features(self) -> Features:
        return features_of(self) | features_of(self.stop)

    @cached_property
    def corrects(self) -> bool:
        """Whether the run ends with a refit and the removal of needless atoms."""
        return isinstance(self.solver, Pursuit) and self.solver.corrects and not self.plain

    @property
    def leaves_size_open(self) -> bool:
        return isinstance(self.solver, Pursuit) and not (self.stop.has_goal or self.plain)


class Folds(NamedTuple):
    """What cross-validation found at the size or the penalty that it chose."""

    loss: float  # on the held-out rows, per unit of weight
    supports: Sequence[Index]  # of each fold


@dataclass(frozen=True)
class Outcome:
    """An answer in the design's coordinates, with how it came about."""

    iterate: Iterate
    reason: StopReason
    selection: dict[str, Any] | None = None
    notes: tuple[Note, ...] = ()
    is_refit: bool = False  # the values are meant to be the best on their atoms
    predicted_error: float | None = None  # the NMSE that the method expects of its own answer
    folds: Folds | None = None  # if they chose it

    @property
    def is_shrunk(self) -> bool:
        return bool(self.selection and self.selection.get("shrunk"))

    def noting(self, note: Note) -> "Outcome":
        return replace(self, notes=(*self.notes, note))


class Strategy(NamedTuple):
    """One way to get from a problem to an answer."""

    suits: Callable[[Problem, Plan], bool]
    solve: Callable[[Problem, Plan, Run], Outcome]
    includes: Features = frozenset()  # the steps, such as "refine", that it leaves no need for
