"""How every kernel's functions are compiled, and the loops over vectors that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bmp_cli.core.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Function, forceinline: bool = False) -> Function:
    """For compiled callers only: a wrapper for Python takes longer to compile than most bodies."""
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=forceinline, **OPTIONS)(function)

    def template(arguments: Any, keywords: Any) -> Any:
        plain = [numba.types.unliteral(each) for each in arguments]
        return type(dispatcher).get_call_template(dispatcher, plain, keywords)

    dispatcher.get_call_template = template  # else each constant argument is compiled for anew
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For a function that does less work than it takes to pass its arguments."""
    return compiled(function, forceinline=True)


@inlined
def square(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inlined
def dot(a: Array, b: Array, count: int) -> Any:
    total = 0.0
    for i in range(count):
        total += a[i].conjugate() * b[i]
    return total


@inlined
def energy(a: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += square(a[i])
    return total
