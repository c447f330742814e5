"""What the run loop and the registry need from a solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from bmp_cli.core.fits import Fit
from bmp_cli.core.problem import Iterate, Problem

Step: TypeAlias = tuple[str, float]  # its kind, and the solver's gap after it
IterateT = TypeVar("IterateT", bound=Iterate)


class Solver(ABC, Generic[IterateT]):
    """A frozen dataclass of an algorithm's parameters, with the algorithm as a generator."""

    name: ClassVar[str]
    summary: ClassVar[str]
    needs: ClassVar[str | None] = None  # an option that it cannot run without, and has as a field
    supports: ClassVar[frozenset[str]] = frozenset()  # of `Problem.features`

    @property
    def fits_matrices(self) -> bool:
        """Whether its least-squares iterate takes a matrix y, with a row of values per atom."""
        return False

    def refusal(self, problem: Problem) -> str | None:
        """What this solver cannot do that the problem asks for, to follow its name."""
        missing = sorted(problem.features - self.supports)
        return f"has no support for {' or '.join(missing)}" if missing else None

    @abstractmethod
    def start(self, problem: Problem) -> IterateT: ...

    @abstractmethod
    def steps(self, iterate: IterateT, /) -> Iterator[Step]:
        """Move `iterate` and yield after each step; return once it has converged."""


class Pursuit(Solver[Fit]):
    """A solver that adds atoms one at a time, and so can stop, or go on, at any size."""

    supports: ClassVar[frozenset[str]] = frozenset(
        {"any loss", "ridge", "intercept", "complex", "nonnegative", "groups", "joint"}
    )
    corrects: ClassVar[bool] = False  # overshoots, refits and removes atoms unless told not to


AnySolver: TypeAlias = Solver[Any]
