"""A user's function as a solver: loading it, posing a task as y = A c, and measuring its answer."""

import signal
import sys
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bmp_cli.batch.codes import Codes, Tally, summarise
from bmp_cli.core.arrays import Array, is_sparse
from bmp_cli.core.features import features_named
from bmp_cli.core.losses import LeastSquares
from bmp_cli.core.operators import Operator
from bmp_cli.core.operators.dense import DenseOperator
from bmp_cli.core.operators.sparse import SparseOperator
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.rows import Rows
from bmp_cli.core.threads import available_threads
from bmp_cli.errors import InputError
from bmp_cli.run import REPORT_INTERVAL, History, Run, Stop
from bmp_cli.task import Task
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signal, Signals


class FunctionFailed(Exception):
    """The function gave no usable answer. The message says why."""


class _Cut(BaseException):
    """Raised inside the function, where `except Exception` must not swallow it."""


@dataclass(frozen=True)
class Function:
    """`call(A, y)` returns coefficients."""

    call: Callable[..., Any]
    sparsity: int | None = None
    radius: float | None = None

    @property
    def name(self) -> str:
        named = getattr(self.call, "func", self.call)  # of a functools.partial
        return str(getattr(named, "__name__", type(named).__name__))

    @property
    def needs(self) -> str | None:
        """As for a built-in solver, if it has a parameter of that name with no default."""
        with suppress(TypeError, ValueError):  # compiled functions may have no signature
            for name, parameter in signature(self.call).parameters.items():
                if name in ("sparsity", "radius") and parameter.default is parameter.empty:
                    return name
        return None

    @property
    def told(self) -> dict[str, Any]:
        """The keyword that it needs, if any."""
        return {self.needs: getattr(self, self.needs)} if self.needs else {}

    def timed(self, A: Any, y: Any, run: Run) -> tuple[Any, float]:
        """What it returns, and the seconds that it took."""
        told = self.told  # reading a signature is not the function's time
        try:
            with _cut_when_due(run):
                start = run.seconds
                return self.call(A, y, **told), run.seconds - start
        except _Cut:
            cause = "`max_time` ran out" if run.cut == "max_time" else "It was interrupted"
            raise FunctionFailed(f"{cause} before {self.name} returned.") from None
        except (Exception, SystemExit) as error:
            raise FunctionFailed(_described(error)) from error


def file_of(spec: str) -> Path | None:
    """The file, if the spec is FILE.py:FUNCTION or lacks only the function."""
    for text in (spec.strip(), spec.strip().rpartition(":")[0]):
        if text.lower().endswith(".py"):
            return Path(text).expanduser()
    return None


def load_function(path: Path, spec: str) -> Function:
    """Run the file as a module, which may import those beside it."""
    name = spec.strip().rpartition(":")[2]
    if not name.isidentifier():
        raise InputError(f"`solvers`: name a function in {path}, as in {path}:solve.")
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"`solvers`: {path} cannot be read ({error.strerror}).") from error
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    module = ModuleType(f"_bmp_solver_{path.stem}")  # a file named bmp_cli.py must hide nothing
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look it up
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"`solvers`: {path} failed to load. {_described(error)}") from error
    if not callable(call := getattr(module, name, None)):
        own = (k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__)
        raise InputError(
            f"`solvers`: {path} has no function {name}. It has {', '.join(own) or 'none'}."
        )
    return Function(call)


def _described(error: BaseException) -> str:
    """The error, and the last line of the user's file that is in its traceback."""
    frames = traceback.extract_tb(error.__traceback__)[1:]  # the first is the caller's, in here
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}".removesuffix(": ") + place


@contextmanager
def _cut_when_due(run: Run) -> Iterator[None]:
    """A function takes no steps between which to look at the clock, so a timer does that."""
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(signal, "setitimer")) or any(signal.getitimer(signal.ITIMER_REAL)):
        yield
        return
    is_running = True

    def look(*_: object) -> None:
        if is_running and run.should_stop():
            raise _Cut
        signal.setitimer(signal.ITIMER_REAL, REPORT_INTERVAL)

    earlier = signal.signal(signal.SIGALRM, look)
    try:
        signal.setitimer(signal.ITIMER_REAL, REPORT_INTERVAL)
        yield
    finally:
        is_running = False
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier or signal.SIG_DFL)


SUPPORTS = features_named("any loss", "intercept", "ridge", "nonnegative", "groups")
START_UP_SECONDS = 5.0  # more for the untimed call: time to import, but a longer wait for a hang
# An operator up to this size (256 MB) is handed over as a matrix, which every function can take.
MOST_ENTRIES = 1 << 25


@np.errstate(over="ignore")  # a function that diverged has an infinite error
def evaluate_function(
    function: Function, task: Task, signals: Signals, run: Run, warms_up: bool, threads: int | None
) -> Result:
    """Many signals are handed over one by one. `run` caps the time of the timed calls."""
    if others := sorted(task.model.features - SUPPORTS):
        raise InputError(f"A function of your own has no support for {' or '.join(others)}.")
    parts, seconds = [], 0.0
    for index in range(signals.count):
        signal = signals.block(slice(index, index + 1)).column(0)
        problem = _problem(task, signal)
        if warms_up and not index:
            with run.paused():
                cap = run.stop.max_time and run.stop.max_time + START_UP_SECONDS
                _call(function, problem, run.renewed(Stop(max_time=cap)), threads)
        coef, own_seconds = _call(function, problem, run, threads)
        parts.append(_measured(task, problem, signal, coef))
        seconds += own_seconds
    codes, is_one = Codes.joined(parts), signals.y.is_vector
    if signals.truth is not None and not codes.tally.sums["truth"]:
        raise InputError("`truth` is all zeros, so no error can be measured against it.")
    result = summarise(task, codes, run, is_one=is_one)
    return result._amend(
        () if is_one else result._notes,
        solver=function.name,
        parameters=function.told,
        seconds=seconds,
        full_scans=0,
        history=History(nmse=None if signals.truth is None else []) if is_one else None,
        _layout=signals.layout,
    )


def _problem(task: Task, signal: Signal) -> Problem:
    design, loss = task.design(signal.weights), task.model.loss
    rows = design.rows
    if not isinstance(loss, LeastSquares) and (
        task.model.intercept or rows.root_weights is not None
    ):
        raise InputError(
            "For a function of your own, `intercept` and `weights` other than 0 and 1 need least "
            "squares, where they can be folded into A and y."
        )
    return Problem(design, loss.encode(signal.y, "y", rows.select(signal.y)), task.model)


def _call(
    function: Function, problem: Problem, run: Run, threads: int | None
) -> tuple[Array, float]:
    """The function gets copies, so it cannot spoil the data for those after it."""
    design = problem.design
    with run.paused():
        from threadpoolctl import threadpool_limits

        A, y = _own_matrix(design.operator, design.rows), design.rows.apply(problem.y).copy()
        # `thread_limit` knows neither OpenMP nor the libraries that the function has loaded.
        limits = nullcontext() if threads is None else threadpool_limits(available_threads())
    with limits:
        returned, seconds = function.timed(A, y, run)
    return _coefficients(returned, problem), seconds


def _own_matrix(operator: Operator, rows: Rows) -> Any:
    atoms = operator.shape[1]
    if isinstance(operator, DenseOperator):
        return np.array(rows.apply(operator.matrix), operator.dtype)
    if isinstance(operator, SparseOperator) and rows.constant is None:
        from scipy import sparse

        kept = rows.select(operator.matrix)
        roots = rows.root_weights
        return kept.copy() if roots is None else sparse.diags_array(roots) @ kept
    if rows.total * atoms <= MOST_ENTRIES:
        return np.array(rows.apply(operator.dense_columns(np.arange(atoms)).T))
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator(
        (rows.count, atoms),
        matvec=lambda coef: rows.apply(operator.forward(coef)),
        rmatvec=lambda values: operator.adjoint(rows.adjoint(values)),
        dtype=operator.dtype,
    )


def _coefficients(returned: Any, problem: Problem) -> Array:
    atoms = problem.design.shape[1]

    def failure(what: str) -> FunctionFailed:
        return FunctionFailed(f"It returned {what}, where {atoms} coefficients were expected.")

    try:
        coef = np.asarray(returned.toarray() if is_sparse(returned) else returned)
    except (TypeError, ValueError):  # such as a tuple of the coefficients and a count
        coef = np.array(None)
    if coef.dtype.kind not in "biufc":
        raise failure("None" if returned is None else f"a {type(returned).__name__}")
    if coef.shape not in ((atoms,), (atoms, 1), (1, atoms)):
        raise failure(f"shape {coef.shape}")
    if not np.isfinite(coef).all():
        raise failure("NaN" if np.isnan(coef).any() else "an infinite value")
    if problem.dtype.kind != "c":
        if coef.imag.any():
            raise FunctionFailed("It returned complex coefficients, but the data is real.")
        coef = coef.real
    if problem.model.nonnegative and coef.min() < 0:
        raise FunctionFailed("It returned negative coefficients, which `nonnegative` rules out.")
    return coef.astype(problem.dtype).ravel()


@np.errstate(invalid="ignore")
def _measured(task: Task, problem: Problem, signal: Signal, coef: Array) -> Codes:
    """Through the operator, since a design would drop the coefficients of columns that are 0."""
    rows, loss, predictions = problem.design.rows, problem.loss, task.operator.forward(coef)
    fitted, target = rows.apply(predictions), task.plan.stop.target(problem)
    objective = problem.value(problem.on_design(coef, 0.0), fitted)
    residual_norm = problem.objective.residual_norm(fitted)
    tally = Tally(1, objective, np.square(residual_norm), reasons=Counter(["returned"]))
    tally.missed = target is not None and not residual_norm <= target.bound
    codes = Codes.of_columns(coef, tally)
    if rows.constant is not None:
        codes.intercepts = np.array([np.average(problem.y - predictions, weights=rows.weights)])
    if task.test is not None and signal.y_test is not None:
        y_test = loss.encode(signal.y_test, "y_test", rows.select(signal.y))
        tally.sums = loss.test_errors(task.test.forward(coef) + codes.intercepts, y_test)
        tally.sums["tests"] = 1
    return codes.against(signal.truth, task)
