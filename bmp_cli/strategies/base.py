"""What a strategy is asked for, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.features import Features, features_named, features_of
from bmp_cli.core.problem import Iterate, Problem
from bmp_cli.core.validation import require_choice, require_number
from bmp_cli.notes import Note
from bmp_cli.run import Run, Stop, StopReason
from bmp_cli.solvers import AnySolver, Pursuit

RULES = ("auto", "ebic-r", "ebic", "rrt", "cv")
# Kinds of features, from which each strategy makes the set that it supports.
GOALS = features_named("sparsity", "noise", "tol")
CAPS = features_named("max_iter", "max_time")
LATER_STEPS = features_named("refine", "prune")
LEAST_SQUARES = features_named("intercept", "nonnegative", "complex", "weights", "dictionary")


@dataclass(frozen=True)
class Plan:
    """A solver, when it stops, and what to do around its run."""

    solver: AnySolver
    stop: Stop
    plain: bool = False
    select: str = "auto"
    refine: bool = False
    prune: float | None = None
    _: KW_ONLY  # these follow from the options
    is_robust: bool = False  # no loss was asked for, so outliers may be left out
    is_one_of_many: bool = False  # so there is no time for more than the pursuit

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


class HeldOut(NamedTuple):
    """The loss to expect on new samples, per unit of weight."""

    loss: float
    null_loss: float | None = None  # with no atom, if that was estimated in the same way
    supports: Sequence[Index] = ()  # of each fold, if there were any


class Beliefs(NamedTuple):
    """What the posterior says of each atom, as in `Result`."""

    inclusion: Array
    intervals: Array
    credible_sets: list[Index]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Outcome:
    """An answer in the design's coordinates, with how it came about."""

    iterate: Iterate
    reason: StopReason
    selection: dict[str, Any] | None = None
    notes: tuple[Note, ...] = ()
    is_refit: bool = False  # the values are meant to be the best on their atoms
    predicted_error: float | None = None  # the NMSE that the method expects of its own answer
    held_out: HeldOut | None = None
    beliefs: Beliefs | None = None  # if the posterior was sampled
    weights: Array | None = None  # under which the atoms were chosen, if not the user's
    problem: Problem | None = None  # that it answers, if rows of the given one were left out

    @property
    def is_shrunk(self) -> bool:
        return bool(self.selection and self.selection.get("shrunk"))

    def noting(self, note: Note) -> "Outcome":
        return replace(self, notes=(*self.notes, note))


Solve = Callable[[Problem, Plan, Run], Outcome]


class Strategy(NamedTuple):
    """One way to get from a problem to an answer."""

    suits: Callable[[Problem, Plan], bool]
    solve: Solve
    includes: Features = frozenset()  # the steps, such as "refine", that it leaves no need for
