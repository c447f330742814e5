"""The options that state a problem, declared once for every command that solves one.

A field is named after its keyword in `bmp_cli.solve`, and reaches it with no further code. Ranges
are checked there, so that the shell and Python refuse the same things.
"""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

from bmp_cli.cli.options import Group, Option
from bmp_cli.solvers import BMP


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    A: Annotated[
        str | None, Option(Group.DATA, "FILE", "Measurement matrix, m x p. Default: the identity.")
    ] = None
    y: Annotated[str, Option(Group.DATA, "FILE", "Measurements, m values.")]
    dictionary: Annotated[
        str | None, Option(Group.DATA, "FILE", "D: atoms in columns, p x n. Default: the identity.")
    ] = None
    truth: Annotated[
        str | None, Option(Group.DATA, "FILE", "The true signal x = D c, p values. Adds the NMSE.")
    ] = None

    def given(self) -> dict[str, str]:
        """Return FILE or FILE:NAME by keyword, for the options that were given."""
        return {keyword: spec for keyword, spec in asdict(self).items() if spec is not None}


@dataclass(frozen=True)
class ModelOptions:
    loss: Annotated[str, Option(Group.MODEL, "NAME", "What to minimise; see 'bmp list'.")] = "ls"


@dataclass(frozen=True)
class BmpOptions:
    """Parameters that reach the solver `bmp` alone."""

    eta: Annotated[
        float,
        Option(
            Group.SOLVER,
            "X",
            "Above 0. Larger values refine the chosen atoms for longer before adding one.",
        ),
    ] = BMP.eta
    kappa: Annotated[
        float,
        Option(
            Group.SOLVER,
            "X",
            "At least 1. Larger values accept weaker atoms, to scan A less often.",
        ),
    ] = BMP.kappa
    tau: Annotated[
        float, Option(Group.SOLVER, "X", "Above 1. A dual step divides the gap estimate by this.")
    ] = BMP.tau


@dataclass(frozen=True)
class CorrectionOptions:
    prune: Annotated[
        float | None,
        Option(
            Group.SOLVER,
            "DELTA",
            "Drop atoms that contribute less than DELTA times the norm of y, then refit.",
        ),
    ] = None
    plain: Annotated[
        bool,
        Option(
            Group.SOLVER, "", "As published: unscaled atoms, full scans, no refit. Needs a stop."
        ),
    ] = False


@dataclass(frozen=True)
class StopOptions:
    sparsity: Annotated[int | None, Option(Group.STOP, "K", "Use at most K atoms.")] = None
    noise: Annotated[
        float | None,
        Option(
            Group.STOP,
            "SIGMA",
            "Stop at a residual norm of SIGMA sqrt(m). This is a bound: give about 1.1 times "
            "the noise's standard deviation.",
        ),
    ] = None
    tol: Annotated[
        float | None, Option(Group.STOP, "T", "Stop at a residual norm of T times the norm of y.")
    ] = None
    max_iter: Annotated[int | None, Option(Group.STOP, "N", "Take at most N steps.")] = None
    max_time: Annotated[
        float | None, Option(Group.STOP, "SECONDS", "Solve for at most this long.")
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
