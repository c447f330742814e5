"""Parse a file once, though several arrays are read from it."""

import operator
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

T = TypeVar("T")
_call: ContextVar[Callable[..., Any]] = ContextVar("call", default=operator.call)


@contextmanager
def parsing_once() -> Iterator[None]:
    """Within this block, `cached` remembers its results."""
    token = _call.set(cache(operator.call))
    try:
        yield
    finally:
        _call.reset(token)


def cached(parse: Callable[..., T], *arguments: Hashable) -> T:
    return cast(T, _call.get()(parse, *arguments))
