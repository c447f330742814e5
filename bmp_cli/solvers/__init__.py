"""The solvers, one file each, and their registry."""

from dataclasses import fields, replace
from typing import Any

from bmp_cli.core.problem import Problem
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError, Unsupported
from bmp_cli.solvers.accmp import AccMP
from bmp_cli.solvers.base import AnySolver, Pursuit, Solver
from bmp_cli.solvers.bcg import BCG
from bmp_cli.solvers.bmp import BMP
from bmp_cli.solvers.cogent import CoGEnT
from bmp_cli.solvers.cosamp import CoSaMP
from bmp_cli.solvers.gmp import GMP
from bmp_cli.solvers.grades import GraDeS
from bmp_cli.solvers.grahtp import FastGraHTP, GraHTP
from bmp_cli.solvers.omp import OMP
from bmp_cli.solvers.pgd import PGD
from bmp_cli.solvers.sp import SubspacePursuit

__all__ = [
    "BMP",
    "SOLVERS",
    "AnySolver",
    "Pursuit",
    "Solver",
    "as_solver",
    "parse_solver",
    "require_support",
    "supplied",
]

SOLVERS: dict[str, type[Any]] = {
    solver.name: solver
    for solver in (
        BMP,
        GMP,
        OMP,
        AccMP,
        BCG,
        CoGEnT,
        GraHTP,
        FastGraHTP,
        PGD,
        CoSaMP,
        SubspacePursuit,
        GraDeS,
    )
}


def as_solver(solver: object) -> AnySolver:
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str):
        raise InputError(f"`solver` must be a name such as 'omp', or BMP(...), not {solver!r}.")
    return parse_solver(solver)


def supplied(solver: AnySolver, **options: float | None) -> AnySolver:
    """The solver with the option that it needs, unless it has its own value for it."""
    if solver.needs is None or getattr(solver, solver.needs) is not None:
        return solver
    if options[solver.needs] is None:
        raise InputError(f"The solver {solver.name} needs `{solver.needs}`.")
    changed: AnySolver = replace(solver, **{solver.needs: options[solver.needs]})  # type: ignore[type-var]
    return changed


def require_support(solver: AnySolver, problem: Problem) -> None:
    if (refusal := solver.refusal(problem)) is not None:
        able = [name for name, kind in SOLVERS.items() if kind().refusal(problem) is None]
        raise Unsupported(f"The solver {solver.name} {refusal}. These can: {', '.join(able)}.")


def parse_solver(spec: str, **bmp_parameters: float | None) -> AnySolver:
    """The solver that NAME[:key=value]... describes. The keywords are defaults for bmp alone."""
    name, *settings = (part.strip() for part in spec.split(":"))
    require_choice("solver", name.lower(), tuple(SOLVERS))
    kind = SOLVERS[name.lower()]
    given: dict[str, Any] = {
        key: value for key, value in bmp_parameters.items() if value is not None
    }
    BMP(**given)  # a bad value is an error even where it would not be used
    parameters = given if kind is BMP else {}
    known = [field.name for field in fields(kind)]
    for setting in settings:
        key, _, text = setting.partition("=")
        if key not in known:
            offer = f"It takes {', '.join(known)}." if known else "It takes none."
            raise InputError(f"`solver` {name} has no parameter {key!r}. {offer}")
        parameters[key] = _parse_value(text)
    solver: AnySolver = kind(**parameters)
    return solver


def _parse_value(text: str) -> int | float | str:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text
