"""The options that state a problem, declared once for every command that solves one.

A field is named after its keyword in `bmp_cli.solve`, and reaches it with no further code. Ranges
are checked there, so that the shell and Python refuse the same things.
"""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Any

from typer import Option

from bmp_cli.solvers import BMP

_data = partial(Option, metavar="FILE", rich_help_panel="Data (each FILE or FILE:NAME)")
_model = partial(Option, rich_help_panel="Model")
_solver = partial(Option, rich_help_panel="Solver")
_stop = partial(Option, rich_help_panel="Stop (the first one met ends the run)")


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    A: Annotated[
        str | None, _data("--A", help="Measurement matrix, m x p. Left out: the identity.")
    ] = None
    y: Annotated[str, _data("--y", help="Measurements, m values.")]
    dictionary: Annotated[
        str | None,
        _data("--dictionary", help="Atoms in columns, p x n. Left out: the identity."),
    ] = None
    truth: Annotated[
        str | None, _data("--truth", help="The true signal x, p values. Adds the NMSE.")
    ] = None

    def given(self) -> dict[str, str]:
        """Return FILE or FILE:NAME by keyword, for the options that were given."""
        return {keyword: spec for keyword, spec in asdict(self).items() if spec is not None}


@dataclass(frozen=True)
class ModelOptions:
    loss: Annotated[
        str, _model("--loss", metavar="NAME", help="What to minimise; see 'bmp list'.")
    ] = "ls"


@dataclass(frozen=True)
class BmpOptions:
    """Parameters that reach the solver `bmp` alone."""

    eta: Annotated[
        float | None,
        _solver(
            "--eta",
            metavar="X",
            show_default=f"{BMP.eta:g}",
            help="Above 0. Larger values refine the chosen atoms for longer before adding one.",
        ),
    ] = None
    kappa: Annotated[
        float | None,
        _solver(
            "--kappa",
            metavar="X",
            show_default=f"{BMP.kappa:g}",
            help="At least 1. Larger values accept weaker atoms, to scan A less often.",
        ),
    ] = None
    tau: Annotated[
        float | None,
        _solver(
            "--tau",
            metavar="X",
            show_default=f"{BMP.tau:g}",
            help="Above 1. A dual step divides the gap estimate by this.",
        ),
    ] = None


@dataclass(frozen=True)
class CorrectionOptions:
    prune: Annotated[
        float | None,
        _solver(
            "--prune",
            metavar="DELTA",
            help="Drop atoms that contribute less than DELTA times the norm of y, then refit.",
        ),
    ] = None
    plain: Annotated[
        bool,
        _solver(
            "--plain",
            help="Run the algorithm as published: unscaled atoms, full scans, no refit. "
            "Needs a stop.",
        ),
    ] = False


@dataclass(frozen=True)
class StopOptions:
    sparsity: Annotated[
        int | None, _stop("--sparsity", metavar="K", help="Use at most K atoms.")
    ] = None
    noise: Annotated[
        float | None,
        _stop(
            "--noise",
            metavar="SIGMA",
            help="Stop at a residual norm of SIGMA sqrt(m). This is a bound: give about 1.1 "
            "times the noise's standard deviation.",
        ),
    ] = None
    tol: Annotated[
        float | None,
        _stop("--tol", metavar="T", help="Stop at a residual norm of T times the norm of y."),
    ] = None
    max_iter: Annotated[
        int | None, _stop("--max-iter", metavar="N", help="Take at most N steps.")
    ] = None
    max_time: Annotated[
        float | None, _stop("--max-time", metavar="SECONDS", help="Solve for at most this long.")
    ] = None


@dataclass(frozen=True)
class ProblemOptions:
    data: DataOptions
    model: ModelOptions
    bmp: BmpOptions
    correction: CorrectionOptions
    stop: StopOptions

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `bmp_cli.solve`, other than the arrays and the solver."""
        return asdict(self.model) | asdict(self.correction) | asdict(self.stop)


SolverOption = Annotated[
    str,
    _solver(
        "--solver",
        metavar="NAME",
        help="The algorithm, with any parameters after it as in bmp:eta=10; see 'bmp list'.",
    ),
]
