"""The one loop: stop rules, the clock, the history, progress and interruption."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from bmp_cli.core.kernel import STEP_KINDS, Trace, steps_and_points
from bmp_cli.core.operators.out_of_core import ScanAbandoned
from bmp_cli.core.problem import Coefficients, Iterate, Problem
from bmp_cli.core.validation import require_count, require_number
from bmp_cli.solvers.base import Step

StopReason: TypeAlias = Literal[
    "noise",
    "tol",
    "sparsity",
    "selected",
    "validation",
    "converged",
    "max_iter",
    "max_time",
    "interrupted",
    "returned",  # by a user's function
]
CUTS = ("max_iter", "max_time", "interrupted")  # reasons that end a run before its goal

FIRST_PHASE = "pursuit"
REPORT_INTERVAL = 0.1  # seconds between calls of the callback
# A run has stalled after this many moves in a row that end within this share of the best objective
# without beating it. Only rounding is then left.
STALL_STEPS, STALL_BAND = 50, 1e-6
# Among atoms too alike for an exact refit, gains of rounding never end. So there a move beats the
# best only if it adds an atom, or if the gain since the last such move is this share.
CREEP = 1e-3
# A solver that adds no atom has MOST_MOVES to finish, and its pace is checked after each WINDOW.
MOST_MOVES, WINDOW = 50_000, 1000


class Target(NamedTuple):
    """The residual norm that is enough, and the option that it comes from."""

    bound: float
    option: StopReason


@dataclass(frozen=True)
class Stop:
    sparsity: int | None = None
    noise: float | None = None
    tol: float | None = None
    max_iter: int | None = None
    max_time: float | None = None

    SAMPLES_PER_ROW: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        require_count("sparsity", self.sparsity, at_least=0)
        require_number("noise", self.noise, at_least=0)
        require_number("tol", self.tol, at_least=0)
        require_count("max_iter", self.max_iter)
        require_number("max_time", self.max_time, above=0)

    @property
    def has_goal(self) -> bool:
        return self.has_target or self.sparsity is not None

    @property
    def has_target(self) -> bool:
        return not (self.noise is None and self.tol is None)

    @property
    def has_cap(self) -> bool:
        return not (self.max_iter is None and self.max_time is None)

    def bounds(self, y_norms: Any, samples: Any) -> Any:
        """The residual norm that is enough, for one signal or many; negative with no target."""
        samples = samples * self.SAMPLES_PER_ROW
        by_noise = -1.0 if self.noise is None else self.noise * np.sqrt(samples)
        by_tol = np.full(np.shape(y_norms), -1.0) if self.tol is None else self.tol * y_norms
        return np.maximum(by_noise, by_tol)

    def target(self, problem: Problem) -> Target | None:
        if not self.has_target:
            return None
        bound = float(self.bounds(problem.y_norm, problem.n_measurements))
        is_tol = self.tol is not None and bound == self.tol * problem.y_norm
        return Target(bound, "tol" if is_tol else "noise")


@dataclass
class History:
    """The first forward run of a solve. Each list has an entry for each step.

    Attributes
    ----------
    step : list of str
        The kind of step, such as "full", "constrained" or "dual".
    objective, gap : list of float
        The objective, and the solver's own measure of what is left to gain, after the step.
    n_atoms : list of int
        The number of active atoms.
    seconds : list of float
        The time since the solve began.
    nmse : list of float, or None
        The error against `truth`, if that was given.
    """

    step: list[str] = field(default_factory=list)
    objective: list[float] = field(default_factory=list)
    gap: list[float] = field(default_factory=list)
    n_atoms: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    nmse: list[float] | None = None


@dataclass(frozen=True)
class Progress:
    """What the `callback` of a solve is told.

    Attributes
    ----------
    phase : str
        What is going on, such as "pursuit" or "cross-validating".
    steps : dict of str to int
        The number of steps so far, by kind.
    n_atoms : int
        The number of active atoms; for many signals, the total so far.
    objective, gap : float
        As in `History`, after the latest step; NaN where there is none.
    seconds : float
        The time since the solve began.
    signals_done, signals : int
        For many signals, how many are finished and how many there are.
    """

    phase: str
    steps: dict[str, int]
    n_atoms: int
    objective: float
    gap: float
    seconds: float
    signals_done: int = 0
    signals: int = 1


Callback: TypeAlias = Callable[[Progress], bool | None]


class Headway:
    """Tells when more steps are of no use."""

    def __init__(self, iterate: Iterate, target: Target | None, is_capped: bool) -> None:
        self.has_stalled = self.is_creeping = False
        self._target, self._is_capped = target, is_capped
        self._best = self._best_before_window = iterate.objective
        self._most_atoms = self._idle_moves = self._moves_at_size = 0

    def follow(self, iterate: Iterate) -> None:
        """After each move."""
        objective, best, n_atoms = iterate.objective, self._best, iterate.n_atoms
        has_grown, has_gained = n_atoms > self._most_atoms, objective < best
        if iterate.is_ill_conditioned:
            has_gained = has_grown or objective < best - CREEP * abs(best)
        if has_gained or objective > best + STALL_BAND * abs(best):
            self._best, self._idle_moves = min(best, objective), 0
        else:
            self._idle_moves += 1
            self.has_stalled = self._idle_moves >= STALL_STEPS
        if has_grown:
            self._most_atoms, self._moves_at_size = n_atoms, 0
            self._best_before_window = self._best
        elif not self._is_capped:
            self._moves_at_size += 1
            if not self._moves_at_size % WINDOW:
                self.is_creeping = self._is_too_slow(iterate)
                self.has_stalled |= self.is_creeping

    def _is_too_slow(self, iterate: Iterate) -> bool:
        """Whether residual * (best / before) ^ (windows left) is still above the target.

        With no target, or if the objective has halved in this window, only the moves count.
        """
        before, self._best_before_window = self._best_before_window, self._best
        windows_left = (MOST_MOVES - self._moves_at_size) / WINDOW
        if self._target is None or not 0 < self._best <= before < 2 * self._best:
            return windows_left <= 0
        return not iterate.residual_within(
            self._target.bound * (before / self._best) ** windows_left
        )


class Run:
    """One solve's budget and record. Every pass over a solver's steps goes through `follow`."""

    def __init__(
        self,
        stop: Stop,
        callback: Callback | None = None,
        outer_cut: Callable[[], StopReason | None] | None = None,
    ) -> None:
        """`outer_cut` gives the reason, if any, to end the batch that this run is part of."""
        self.stop = stop
        self.history = History()
        self.phase = FIRST_PHASE
        self.cut: StopReason | None = None  # set once time is up or the user has interrupted
        self.has_crept = False  # the first run was ended because it was too slow
        self.describe_progress: Callable[[float], Progress] | None = None  # in place of the steps
        self._callback = callback
        self._outer_cut = outer_cut
        self._nmse: Callable[[Coefficients], float] | None = None
        self._has_reset = False
        self._origin = perf_counter()
        self._next_check = 0.0
        self._step_counts: Counter[str] = Counter()

    @property
    def seconds(self) -> float:
        return perf_counter() - self._origin

    def renewed(self, stop: Stop) -> "Run":
        """Another with the same callback, whose clock starts now."""
        return Run(stop, self._callback, self._outer_cut)

    def inner(self, stop: Stop) -> "Run":
        """Another that is part of this one, and ends with it."""
        return Run(stop, outer_cut=lambda: self.cut if self.should_stop() else None)

    def track_nmse(self, nmse: Callable[[Coefficients], float]) -> None:
        self._nmse = nmse
        self.history.nmse = []

    def begin(self, phase: str) -> None:
        """Steps are recorded, and capped by `max_iter`, only while the phase is FIRST_PHASE."""
        self.phase = phase

    def follow(
        self,
        iterate: Iterate,
        steps: Iterator[Step],
        *,
        size: float = math.inf,
        target: Target | None = None,
        is_overfitting: Callable[[Iterate], bool] | None = None,
    ) -> StopReason:
        """Take steps until a rule ends them. The same `steps` can be followed further later."""
        history, is_recorded = self.history, self.phase == FIRST_PHASE
        max_iter = self.stop.max_iter if is_recorded and self.stop.max_iter else math.inf
        headway = Headway(iterate, target, is_capped=max_iter < math.inf)
        while True:
            if target and iterate.residual_within(target.bound):
                return target.option
            if size < math.inf and iterate.size >= size:
                return "sparsity"
            if len(history.step) >= max_iter:
                return "max_iter"
            if self.cut:
                return self.cut
            try:
                step = None if headway.has_stalled else next(steps, None)
            except ScanAbandoned:
                self.cut = "interrupted"
                return self.cut
            if step is None:
                self.has_crept |= is_recorded and headway.is_creeping
                is_met = target and iterate.residual_within(target.bound)
                return target.option if target and is_met else "converged"
            kind, gap = step
            seconds = self.record(iterate, kind, gap) if is_recorded else self.seconds
            if kind != "dual":
                headway.follow(iterate)
                if is_overfitting:
                    with self.paused():
                        if is_overfitting(iterate):
                            return "validation"
            if seconds >= self._next_check:
                self.should_stop()

    def record(self, iterate: Iterate, kind: str, gap: float) -> float:
        """Add a step to the history, and return its time."""
        history, seconds = self.history, perf_counter() - self._origin
        history.step.append(kind)
        history.objective.append(iterate.objective)
        history.gap.append(gap)
        history.n_atoms.append(iterate.n_atoms)
        history.seconds.append(seconds)
        if self._nmse is not None and history.nmse is not None:
            with self.paused():
                history.nmse.append(self._nmse(iterate.coefficients()))
        return seconds

    @property
    def is_fresh(self) -> bool:
        """Whether it has taken no step, so that the kernel may take them all."""
        return self.phase == FIRST_PHASE and not (self.history.step or self.cut or self._has_reset)

    @property
    def wait(self) -> float:
        """The seconds until `should_stop` is due."""
        return max(0.0, self._next_check - self.seconds)

    @property
    def first_wait(self) -> float:
        """The same, but as long as it may be if no one is listening."""
        if self._callback or self._outer_cut or self.stop.max_time:
            return self.wait
        return REPORT_INTERVAL

    def record_many(self, trace: Trace) -> None:
        """Add the kernel's steps."""
        steps, points = steps_and_points(trace)
        history, (kinds, objectives, gaps, sizes, seconds) = self.history, steps.T
        history.step += [STEP_KINDS[kind] for kind in kinds.astype(int).tolist()]
        history.objective += objectives.tolist()
        history.gap += gaps.tolist()
        history.n_atoms += sizes.astype(int).tolist()
        history.seconds += seconds.tolist()
        if self._nmse is not None and history.nmse is not None:
            with self.paused():
                for point in np.split(points, np.cumsum(sizes).astype(int))[:-1]:
                    atoms, real, imag = point.T
                    values = real + 1j * imag if imag.any() else real
                    history.nmse.append(self._nmse(Coefficients(atoms.astype(int), values)))

    def forget_steps(self) -> None:
        self.history = History(nmse=None if self._nmse is None else [])
        self._step_counts.clear()
        self._has_reset = True

    def should_stop(self) -> bool:
        """Report progress if it is due, and say whether time is up or the user has interrupted."""
        seconds = self.seconds
        if self.cut is None and seconds >= self._next_check:
            max_time = self.stop.max_time or math.inf
            self._next_check = min(seconds + REPORT_INTERVAL, max_time)
            if self._outer_cut is not None:
                self.cut = self._outer_cut()
            if seconds >= max_time:
                self.cut = "max_time"
            if self._callback is not None:
                with self.paused():
                    if self._callback(self._progress(seconds)):
                        self.cut = "interrupted"
        return self.cut is not None

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock for work that is not the solver's."""
        start = perf_counter()
        yield
        self._origin += perf_counter() - start

    def _progress(self, seconds: float) -> Progress:
        if self.describe_progress is not None:
            return self.describe_progress(seconds)
        history = self.history
        self._step_counts.update(history.step[self._step_counts.total() :])
        if not history.step:
            return Progress(self.phase, {}, 0, math.nan, math.nan, seconds)
        latest = history.n_atoms[-1], history.objective[-1], history.gap[-1]
        return Progress(self.phase, dict(self._step_counts), *latest, seconds)
