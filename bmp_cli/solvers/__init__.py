"""The solvers, one file each, and their registry."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

from bmp_cli.core.specs import build_from_spec, split_spec
from bmp_cli.errors import InputError
from bmp_cli.solvers.accmp import AccMP
from bmp_cli.solvers.base import AnySolver, Method, Pursuit, Solver
from bmp_cli.solvers.bcg import BCG
from bmp_cli.solvers.bmp import BMP
from bmp_cli.solvers.cogent import CoGEnT
from bmp_cli.solvers.cosamp import CoSaMP
from bmp_cli.solvers.gmp import GMP
from bmp_cli.solvers.grades import GraDeS
from bmp_cli.solvers.grahtp import FastGraHTP, GraHTP
from bmp_cli.solvers.lasso import Lasso
from bmp_cli.solvers.omp import OMP
from bmp_cli.solvers.patches import Patches
from bmp_cli.solvers.pgd import PGD
from bmp_cli.solvers.sp import SubspacePursuit
from bmp_cli.solvers.vamp import VAMP

__all__ = [
    "BMP",
    "SOLVERS",
    "VAMP",
    "AnySolver",
    "Lasso",
    "Patches",
    "Pursuit",
    "Solver",
    "as_solver",
    "parse_solver",
    "supplied",
    "with_alpha",
]

SOLVERS: dict[str, type[Any]] = {
    solver.name: solver
    for solver in (
        BMP,
        GMP,
        OMP,
        Lasso,
        VAMP,
        AccMP,
        BCG,
        CoGEnT,
        GraHTP,
        FastGraHTP,
        PGD,
        CoSaMP,
        SubspacePursuit,
        GraDeS,
        Patches,
    )
}


def as_solver(solver: object, keyword: str = "solver") -> AnySolver:
    if isinstance(solver, str):
        return _parsed(solver, keyword)
    if isinstance(solver, Method):
        for name, value in vars(solver).items():
            if value is None and getattr(type(solver), name, None) is not None:
                raise InputError(f"`{name}` of the solver {solver.name} must not be None.")
        return cast(AnySolver, solver)  # `solve` sends any other method its own way
    raise InputError(f"`{keyword}` must be a name such as 'omp', or BMP(...), not {solver!r}.")


def supplied(solver: AnySolver, options: Mapping[str, Any]) -> AnySolver:
    """The solver with the option that it needs, unless it has its own value for it."""
    if solver.needs is None or getattr(solver, solver.needs) is not None:
        return solver
    changed: AnySolver = replace(solver, **{solver.needs: options[solver.needs]})  # type: ignore[type-var]
    return changed


def with_alpha(solver: AnySolver, alpha: float | None) -> AnySolver:
    """The Lasso with this penalty, unless it has its own."""
    if alpha is None:
        return solver
    if not isinstance(solver, Lasso):
        raise InputError(
            f"`alpha` is the Lasso's penalty, but the solver is {solver.name}. "
            "Choose `solver` lasso, or leave `alpha` out."
        )
    given = replace(solver, alpha=alpha)  # a bad value is an error even where it would not be used
    return given if solver.alpha is None else solver


def parse_solver(spec: str, keyword: str = "solver", /, **for_bmp: float | None) -> AnySolver:
    """The solver that NAME[:key=value]... describes. `for_bmp` are defaults for bmp alone."""
    given: dict[str, Any] = {key: value for key, value in for_bmp.items() if value is not None}
    if given:
        BMP(**given)  # a bad value is an error even where it would not be used
    defaults = given if split_spec(spec)[0] == BMP.name else {}
    solver: AnySolver = build_from_spec(keyword, spec, SOLVERS, defaults)
    return solver


_parsed = lru_cache(parse_solver)  # solvers are frozen, and a small solve takes under a millisecond
