"""Detect, probe and parse a file once, though several arrays are read from it."""

import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_results: ContextVar[dict[Hashable, Any] | None] = ContextVar("parsed", default=None)


@contextmanager
def parsing_once() -> Iterator[None]:
    """Within this block, `cached` remembers its results."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def cached(parse: Callable[..., T], path: Path, *settings: Hashable) -> T:
    known = _results.get()
    if known is None:
        return parse(path, *settings)
    key = parse, os.path.realpath(path), settings
    if key not in known:
        known[key] = parse(path, *settings)
    result: T = known[key]
    return result
