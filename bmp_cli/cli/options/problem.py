"""The options that state a problem, declared once for every command that solves one.

A field is named after its keyword in `bmp_cli.solve`, and reaches it with no further code. Ranges
are checked there, so that the shell and Python refuse the same things.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from bmp_cli.cli.options import Group
from bmp_cli.cli.options.reading import TableOptions
from bmp_cli.core.losses import LOSSES, Ball, Huber, Loss, PNorm, parse_loss
from bmp_cli.core.operators.fft import is_fft_spec
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError
from bmp_cli.files import split_spec
from bmp_cli.files.options import ReadOptions
from bmp_cli.solvers import BMP
from bmp_cli.strategies.base import RULES

# Shorthands for NAME:key=value, which reaches any loss's parameters with no entry here.
LOSS_FLAGS: dict[str, tuple[type[Loss], str]] = {
    "huber_delta": (Huber, "delta"),
    "norm_p": (PNorm, "p"),
    "norm_power": (PNorm, "power"),
    "ball_radius": (Ball, "radius"),
}


@dataclass(frozen=True)
class LossOptions:
    loss: Annotated[str, "NAME", f"What to minimise: {', '.join(LOSSES)}; see 'bmp list'."] = "ls"
    huber_delta: Annotated[
        float | None, "X", "Required for huber: a larger residual is an outlier."
    ] = None
    norm_p: Annotated[float | None, "P", f"For pnorm: which norm. Default: {PNorm.p:g}."] = None
    norm_power: Annotated[
        float | None, "Q", f"For pnorm: the norm's power. Default: {PNorm.power:g}."
    ] = None
    ball_radius: Annotated[
        float | None, "R", f"For ball: the residual norm that is free. Default: {Ball.radius:g}."
    ] = None

    def build(self) -> Loss:
        name = self.loss.partition(":")[0].strip()
        require_choice("loss", name, tuple(LOSSES))
        given = {}
        for keyword, (owner, key) in LOSS_FLAGS.items():
            if (value := getattr(self, keyword)) is None:
                continue
            if owner.name != name:
                raise InputError(
                    f"`{keyword}` is for `loss` {owner.name}, but the loss is {name}. "
                    "Choose that loss, or leave the option out."
                )
            given[key] = value
        return parse_loss(self.loss, **given)


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    A: Annotated[
        str | None,
        "FILE",
        "Measurement matrix, m x p; or the Fourier transform, as fft, fft:256x256 or "
        "fft:256x256:centred. Default: the identity.",
    ] = None
    y: Annotated[
        str,
        "FILE",
        "Measurements: m values, m x B for B signals, rows x columns x m for a signal in each "
        "pixel, a picture or a sound. A column of the table in --A, as in data.csv:price, is left "
        "out of A.",
    ]
    kernel: Annotated[
        str | None, "FILE", "In place of --A: convolve x with this 1-D or 2-D kernel."
    ] = None
    dictionary: Annotated[
        str | None,
        "FILE",
        "D: atoms in columns, p x n; or a built-in one such as dct or wavelet:db4 "
        "(see 'bmp list'). Default: the identity; with no --A, wavelet:db4 for a picture, and "
        "with no --kernel either, dct for a sound.",
    ] = None
    weights: Annotated[str | None, "FILE", "A weight for each sample, m values; 0 masks one."] = (
        None
    )
    truth: Annotated[str | None, "FILE", "The true signal x = D c, p values. Adds the NMSE."] = None
    A_val: Annotated[
        str | None, "FILE", "Validation rows: stop early, at the iterate best on them."
    ] = None
    y_val: Annotated[str | None, "FILE", "Measurements for --A-val."] = None
    A_test: Annotated[str | None, "FILE", "Test rows: report the answer's error on them."] = None
    y_test: Annotated[str | None, "FILE", "Measurements for --A-test."] = None
    init: Annotated[str | None, "FILE", "Saved coefficients to continue from."] = None
    groups: Annotated[
        str | None,
        "FILE",
        "A label for each atom: whole groups enter, and --sparsity counts them.",
        Group.MODEL,
    ] = None

    @property
    def built_in(self) -> dict[str, str]:
        """The specs that name something built in, by keyword; a file of that name comes first."""
        specs = {}
        if self.A and is_fft_spec(self.A) and not split_spec(self.A)[0].is_file():
            specs["A"] = self.A
        if self.dictionary and not split_spec(self.dictionary)[0].is_file():
            from bmp_cli.core.dictionaries import is_dictionary_spec

            if is_dictionary_spec(self.dictionary):
                specs["dictionary"] = self.dictionary
        return specs

    def given(self) -> dict[str, str]:
        """Return FILE or FILE:NAME by keyword, for the options that name a file."""
        specs = asdict(self) | dict.fromkeys(self.built_in)
        return {keyword: spec for keyword, spec in specs.items() if spec is not None}

    def paths(self) -> list[Path]:
        return [split_spec(spec)[0] for spec in self.given().values()]


@dataclass(frozen=True)
class KernelOptions:
    kernel_origin: Annotated[
        str | None,
        "I",
        "The tap of --kernel at lag 0, so 0 is a causal filter; in 2-D, ROW,COLUMN. Default: the "
        "middle one.",
    ] = None

    def origin(self) -> int | tuple[int, ...] | None:
        if self.kernel_origin is None:
            return None
        try:
            places = tuple(map(int, self.kernel_origin.split(",")))
        except ValueError:
            raise InputError(
                f"`kernel_origin` takes a whole number, or ROW,COLUMN, not {self.kernel_origin!r}."
            ) from None
        return places[0] if len(places) == 1 else places


@dataclass(frozen=True)
class ModelOptions:
    intercept: Annotated[bool, "", "Also fit a constant, which does not count as an atom."] = False
    nonnegative: Annotated[bool, "", "Allow no negative coefficient."] = False
    joint: Annotated[bool, "", "Give all signals the same atoms."] = False
    keep: Annotated[
        str | None,
        "COLUMNS",
        "Atoms that are always in the model, and that --sparsity does not count: by name, or by "
        "number from 1, as in age,site.",
    ] = None
    ridge: Annotated[
        float | None,
        "X",
        "Add X/2 times the sum of squares of each coefficient times its column's norm.",
    ] = None


@dataclass(frozen=True)
class BmpOptions:
    """Parameters that reach the solver `bmp` alone."""

    eta: Annotated[
        float, "X", "Above 0. Larger values refine the chosen atoms for longer before adding one."
    ] = BMP.eta
    kappa: Annotated[
        float, "X", "At least 1. Larger values accept weaker atoms, to scan A less often."
    ] = BMP.kappa
    tau: Annotated[float, "X", "Above 1. A dual step divides the gap estimate by this."] = BMP.tau


@dataclass(frozen=True)
class MethodOptions:
    radius: Annotated[
        float | None, "R", "The bound on the l1 norm of c, for the solvers that need one."
    ] = None
    alpha: Annotated[
        float | None,
        "X",
        "For lasso: minimise loss / m + X times the l1 norm of c. Default: set by the stop, or "
        "chosen from the data.",
    ] = None
    refine: Annotated[bool, "", "Then search for better atoms: slower, and never worse."] = False
    no_refine: Annotated[bool, "", "Do not refine, not even a small table."] = False
    prune: Annotated[
        float | None,
        "DELTA",
        "Drop atoms that contribute less than DELTA times the norm of y, then refit.",
    ] = None
    plain: Annotated[
        bool, "", "As published: unscaled atoms, full scans, no refit. Needs a stop."
    ] = False


@dataclass(frozen=True)
class StopOptions:
    sparsity: Annotated[int | None, "K", "Use at most K atoms."] = None
    noise: Annotated[
        float | None,
        "SIGMA",
        "Stop at a residual norm of SIGMA sqrt(m). This is a bound: give about 1.1 times "
        "the noise's standard deviation.",
    ] = None
    tol: Annotated[float | None, "T", "Stop at a residual norm of T times the norm of y."] = None
    select: Annotated[
        str, "RULE", f"With no other stop, how to choose the number of atoms: {', '.join(RULES)}."
    ] = "auto"
    max_iter: Annotated[int | None, "N", "Take at most N steps."] = None
    max_time: Annotated[float | None, "SECONDS", "Solve for at most this long."] = None


@dataclass(frozen=True)
class ThreadOptions:
    threads: Annotated[int | None, "N", "Use at most N threads. Default: one for each core."] = None


@dataclass(frozen=True)
class PlacementOptions:
    """Where A is held. These decide how it is read, so they are no keywords of `solve`."""

    memory_limit: Annotated[
        str | None,
        "SIZE",
        "Stream a dense A, or many signals, from a .npy or HDF5 file if larger than this, as "
        "in 512M or 2G. Default: three quarters of the free memory.",
    ] = None
    scheduler: Annotated[
        str | None,
        "ADDRESS",
        "Run on this Dask cluster, or with 'local' on a process for each of --threads.",
    ] = None


@dataclass(frozen=True)
class ProblemOptions:
    data: Annotated[DataOptions, Group.DATA]
    reading: Annotated[ReadOptions, Group.READING]
    table: Annotated[TableOptions, Group.READING]
    loss: Annotated[LossOptions, Group.MODEL]
    kernel: Annotated[KernelOptions, Group.MODEL]
    model: Annotated[ModelOptions, Group.MODEL]
    bmp: Annotated[BmpOptions, Group.SOLVER]
    method: Annotated[MethodOptions, Group.SOLVER]
    stop: Annotated[StopOptions, Group.STOP]
    threads: Annotated[ThreadOptions, Group.SCALE]
    placement: Annotated[PlacementOptions, Group.SCALE]

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `bmp_cli.solve`, other than the arrays and the solver."""
        named: dict[str, Any] = {"loss": self.loss.build(), "kernel_origin": self.kernel.origin()}
        groups = self.model, self.method, self.stop, self.threads
        named |= {name: value for group in groups for name, value in asdict(group).items()}
        del named["keep"]  # it names columns, so it goes with the arrays
        if named.pop("no_refine") and self.method.refine:
            raise InputError("`refine` and `no_refine` contradict each other. Give one of them.")
        return named | {"refine": self.method.refine or (False if self.method.no_refine else None)}
