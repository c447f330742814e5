"""Numba's disk cache, used only while it is intact and matches the code.

Numba checks neither its files nor the globals that it froze into them. So a seal beside the files
holds a digest of both, and files that do not match it are deleted.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import EnumType
from hashlib import sha256
from itertools import product
from numbers import Number
from pathlib import Path
from threading import Lock
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# Without reference counts, which cost more than the arithmetic; so nothing may allocate. Callees
# inherit this. The option is private, so Numba may come to refuse it.
NO_COUNTING: dict[str, Any] = {"_nrt": False}
_INTRINSIC = type(numba.extending.intrinsic(lambda _: None))


class Cached:
    """A function that its first call compiles or loads.

    Give it one signature only: processes that cache different ones at once can mix them up. For
    another, make another `variant`, which has files of its own.
    """

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], variant: str = ""
    ) -> None:
        if variant:
            function = FunctionType(function.__code__, function.__globals__)
            function.__name__ = function.__qualname__ = f"{function.__name__}_{variant}"
        self.is_compiling = False  # as against loading
        self._function, self._options = function, options
        self._lock = Lock()
        self.dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            if self.dispatcher is None:
                self.dispatcher, self.is_compiling = self._compile(arguments), False
        return self.dispatcher(*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        fields = [getattr(each, "_fields", ()) for each in arguments]
        held = repr(list(_contents((self._function, self._options, fields), set())))
        for private, cache in product((NO_COUNTING, {}), (True, False)):
            with suppress(Exception):  # a refused option, or a cache that cannot be used
                dispatcher = numba.njit(cache=cache, **self._options, **private)(self._function)
                with ExitStack() as stack:
                    seal = _Seal(dispatcher, held) if cache else None
                    self.is_compiling = not (seal and seal.is_intact())
                    if seal:
                        stack.enter_context(seal.guarding())
                    dispatcher.compile(tuple(map(numba.typeof, arguments)))
                return dispatcher
        return numba.njit(**self._options)(self._function)  # whose call shows what is wrong


class _Seal:
    def __init__(self, dispatcher: Any, held: str) -> None:
        function, version = dispatcher.py_func, "py{}{}".format(*sys.version_info)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._dispatcher, self._held = dispatcher, held
        self._path = Path(dispatcher.stats.cache_path, f"{name}.{version}.seal")
        self._pattern = f"{name}-*.{version}*.nb[ic]"

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Of processes that start together on a cold cache, one compiles while the others wait."""
        with ExitStack() as turn:
            if not self.is_intact():
                turn.enter_context(_locked(self._path.parent))
                if self.is_intact():
                    turn.close()
                else:
                    for file in self._files():
                        file.unlink(missing_ok=True)
            try:
                yield
            except Exception:
                self._path.unlink(missing_ok=True)
                if not self._dispatcher.signatures:  # else only saving failed, as on a full disk
                    raise
            else:
                if self._dispatcher.stats.cache_misses:
                    with suppress(OSError):
                        self._path.write_bytes(self._digest())

    def _files(self) -> list[Path]:
        return sorted(self._path.parent.glob(self._pattern))

    def _digest(self) -> bytes:
        return sha256(
            b"".join([self._held.encode(), *map(Path.read_bytes, self._files())])
        ).digest()

    def is_intact(self) -> bool:
        with suppress(OSError):
            return self._path.read_bytes() == self._digest()
        return False


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # with no locks, each compiles for itself
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _contents(value: Any, seen: set[object]) -> Iterator[object]:
    """The code and constants that compiling `value` takes in, alike in every process."""
    parts: Any = ()
    if numba.extending.is_jitted(value):
        parts = value.py_func, value.targetoptions
    elif isinstance(value, _INTRINSIC):  # any code in its file may generate it
        yield sha256(Path(value.__wrapped__.__code__.co_filename).read_bytes()).digest()
    elif isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        parts = value.__code__, value.__defaults__, _globals_of(value.__code__, value.__globals__)
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, EnumType):
        parts = (repr(value.__members__),)
    elif isinstance(value, type):
        parts = value.__name__, getattr(value, "_fields", ())
    elif isinstance(value, np.ndarray | np.generic):
        parts = value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, tuple | list):
        parts = *getattr(value, "_fields", ()), *value
    elif isinstance(value, Number | str | bytes | None):
        yield value
    for part in parts:
        yield from _contents(part, seen)


def _globals_of(code: CodeType, namespace: dict[str, Any]) -> list[object]:
    """Those that `code` names, with what it names inside modules."""
    named = [namespace[name] for name in code.co_names if name in namespace]
    modules = [vars(each) for each in named if isinstance(each, ModuleType)]
    inner = [module[name] for module in modules for name in code.co_names if name in module]
    nested = [_globals_of(each, namespace) for each in code.co_consts if isinstance(each, CodeType)]
    return [*named, *(each for each in inner if not isinstance(each, FunctionType)), *nested]
