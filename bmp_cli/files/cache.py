"""Detect, probe and parse a file once, though several arrays are read from it."""

import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_parsed: ContextVar[dict[Hashable, Any] | None] = ContextVar("parsed", default=None)


@contextmanager
def parsing_once() -> Iterator[None]:
    """Within this block, `parsed` remembers its results."""
    token = _parsed.set({})
    try:
        yield
    finally:
        _parsed.reset(token)


def parsed(parse: Callable[..., T], path: Path, *settings: Hashable) -> T:
    known = _parsed.get()
    if known is None:
        return parse(path, *settings)
    key = parse, os.path.realpath(path), settings
    if key not in known:
        known[key] = parse(path, *settings)
    result: T = known[key]
    return result
