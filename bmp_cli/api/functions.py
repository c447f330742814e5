"""A user's function as a solver: loading it, and calling it on the clock."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any

from bmp_cli.errors import InputError
from bmp_cli.run import REPORT_INTERVAL, Run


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

    def timed(self, A: Any, y: Any, run: Run) -> tuple[Any, float]:
        """What it returns, and the seconds that it took."""
        told = {self.needs: getattr(self, self.needs)} if self.needs else {}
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
