"""What the run loop and the registry need from a solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from bmp_cli.core.arrays import Array, full_vector
from bmp_cli.core.features import Features, features_named
from bmp_cli.core.iterates import Fit
from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.losses import Loss
from bmp_cli.core.problem import Coefficients, Iterate, Problem
from bmp_cli.notes import Note

Step: TypeAlias = tuple[str, float]  # its kind, and the solver's gap after it
IterateT = TypeVar("IterateT", bound=Iterate)


class Method:
    """What `solver` names: a frozen dataclass of an algorithm's parameters."""

    name: ClassVar[str]
    summary: ClassVar[str]
    needs: ClassVar[str | None] = None  # an option that it cannot run without, and has as a field
    supports: ClassVar[Features] = frozenset()  # of `Model.features`, and "complex"

    @property
    def fits_matrices(self) -> bool:
        """Whether its least-squares iterate takes a matrix y, with a row of values per atom."""
        return False

    def refusal(self, features: Features, loss: Loss) -> str | None:
        """What this solver cannot do that the problem asks for, to follow its name."""
        missing = sorted(features - self.supports)
        return f"has no support for {' or '.join(missing)}" if missing else None

    def notes(self) -> tuple[Note, ...]:
        """About its own parameters."""
        return ()


class Solver(Method, ABC, Generic[IterateT]):
    """A method that moves coefficients, with the algorithm as a generator."""

    @abstractmethod
    def start(self, problem: Problem) -> IterateT:
        """At c = 0."""

    @abstractmethod
    def resume(self, iterate: IterateT, point: Coefficients, /) -> None:
        """Move a fresh iterate to `point`, or to the nearest one that this solver allows."""

    def begin(self, problem: Problem) -> IterateT:
        """At the user's saved coefficients, if there are any."""
        point = problem.saved_start()  # before the iterate reads any scales
        iterate = self.start(problem)
        if point is not None:
            self.resume(iterate, point._replace(offset=iterate.coefficients().offset))
        return iterate

    @abstractmethod
    def steps(self, iterate: IterateT, /) -> Iterator[Step]:
        """Move `iterate` and yield after each step; return once it has converged."""

    def steps_to(self, iterate: IterateT, size: float, /) -> Iterator[Step]:
        """For a caller that will stop at `size` at the latest, which may save work."""
        return self.steps(iterate)


class Pursuit(Solver[Fit]):
    """A solver that adds atoms one at a time, and so can stop, or go on, at any size."""

    supports = features_named(
        "any loss", "ridge", "intercept", "complex", "nonnegative", "groups", "joint", "keep"
    )
    corrects: ClassVar[bool] = False  # overshoots, refits and removes atoms unless told not to

    def overshoot(self, size: int) -> int:
        """The size to which a correcting pursuit goes before it removes atoms down to `size`."""
        return size

    def resume(self, fit: Fit, point: Coefficients, /) -> None:
        fit.load(point)


class VectorSolver(Solver[VectorIterate]):
    """A solver that moves the whole vector of coefficients."""

    def allowed(self, coef: Array, problem: Problem) -> Array:
        """The nearest coefficients that meet this solver's constraint."""
        return coef

    def resume(self, iterate: VectorIterate, point: Coefficients, /) -> None:
        values = point.values / iterate.units[point.support]
        coef = full_vector(point.support, values, len(iterate.coef))
        iterate.move_to(iterate.at(self.allowed(coef, iterate.problem)))


AnySolver: TypeAlias = Solver[Any]
