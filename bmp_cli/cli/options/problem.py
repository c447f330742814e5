"""The options that state a problem, declared once for every command that solves one.

A field is named after its keyword in `bmp_cli.solve`, and reaches it with no further code. Ranges
are checked there, so that the shell and Python refuse the same things.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from bmp_cli.cli.options import Columns, Count, Group, InputFile, Number, Switch
from bmp_cli.cli.options.reading import TableOptions
from bmp_cli.core.losses import LOSSES, Ball, Huber, Loss, PNorm, parse_loss
from bmp_cli.core.operators.built_in import is_operator_spec
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError
from bmp_cli.files import split_spec
from bmp_cli.files.options import ReadOptions
from bmp_cli.solvers import BMP
from bmp_cli.strategies.base import RULES
from bmp_cli.task.layout import names_lines

# Shorthands for NAME:key=value, which reaches any loss's parameters with no entry here.
LOSS_FLAGS: dict[str, tuple[type[Loss], str]] = {
    "huber_delta": (Huber, "delta"),
    "norm_p": (PNorm, "p"),
    "norm_power": (PNorm, "power"),
    "ball_radius": (Ball, "radius"),
}


class LossOptions(NamedTuple):
    loss: Annotated[
        str | None,
        "NAME",
        f"What to minimise: {', '.join(LOSSES)}; see 'bmp list'. Default: logistic if y is text, "
        "and otherwise ls.",
    ] = None
    huber_delta: Annotated[
        Number,
        "For huber: a residual above this, in y's units, is an outlier. Default: from the noise.",
    ] = None
    norm_p: Annotated[float | None, "P", f"For pnorm: which norm. Default: {PNorm.p:g}."] = None
    norm_power: Annotated[
        float | None, "Q", f"For pnorm: the norm's power. Default: {PNorm.power:g}."
    ] = None
    ball_radius: Annotated[
        float | None,
        "R",
        f"For ball: a residual norm up to this costs nothing. Default: {Ball.radius:g}.",
    ] = None

    def build(self) -> Loss | None:
        name = ("ls" if self.loss is None else self.loss).partition(":")[0].strip()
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
        return None if self.loss is None else parse_loss(self.loss, **given)


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    A: Annotated[
        InputFile,
        "The matrix: a row for each sample, and a column for each feature. Or a built-in "
        "operator: fft, mri or radon (see 'bmp list'). Default: the identity.",
        Group.GENERAL,
    ] = None
    y: Annotated[
        str,
        "FILE",
        "The measurements, or the target: a value for each row of A. Name a table's column as in "
        "data.csv:price. It can also be a picture, a sound, or a matrix with a signal in each "
        "column.",
        Group.GENERAL,
    ]
    kernel: Annotated[
        InputFile, "In place of --A: y is the signal convolved with this kernel of 1 to 3 axes."
    ] = None
    coils: Annotated[
        InputFile,
        "For mri: the coils' sensitivities; or auto, the default, to estimate them; or none.",
    ] = None
    trajectory: Annotated[
        InputFile, "For mri: each sample's two frequencies, in cycles per field of view."
    ] = None
    angles: Annotated[
        InputFile, "For radon: each view's angle in degrees. Default: evenly over 180."
    ] = None
    dictionary: Annotated[
        InputFile,
        "The basis D in which the signal is sparse: dct, wavelet:db4 (see 'bmp list'), or a "
        "matrix with an atom in each column. Default: none; but with no --A, wavelet:db4 for a "
        "picture and dct for an unblurred sound.",
        Group.GENERAL,
    ] = None
    times: Annotated[
        InputFile, "For --dictionary lines: each sample's time, if they are uneven."
    ] = None
    weights: Annotated[
        InputFile, "A weight for each sample. A weight of 0 marks a missing sample."
    ] = None
    truth: Annotated[
        InputFile,
        "The true signal, if it is known. Reports the NMSE: the answer's squared error over the "
        "truth's squared norm.",
    ] = None
    A_val: Annotated[
        InputFile, "The rows of a validation set. The answer is the step that predicts them best."
    ] = None
    y_val: Annotated[InputFile, "Measurements for --A-val."] = None
    A_test: Annotated[InputFile, "The rows of a test set. Reports the answer's error on them."] = (
        None
    )
    y_test: Annotated[InputFile, "Measurements for --A-test."] = None
    init: Annotated[InputFile, "Start from these coefficients, as --out wrote them."] = None
    groups: Annotated[
        InputFile,
        "A group label for each atom. Groups are chosen whole, and --sparsity counts groups.",
        Group.MODEL,
    ] = None

    @property
    def built_in(self) -> dict[str, str]:
        """The specs that name something built in, by keyword; a file of that name comes first."""
        specs = {}
        if self.A and is_operator_spec(self.A) and not split_spec(self.A)[0].is_file():
            specs["A"] = self.A
        if self.coils and self.coils.lower() in ("auto", "none"):
            specs["coils"] = self.coils
        if self.dictionary and not split_spec(self.dictionary)[0].is_file():
            from bmp_cli.core.dictionaries import is_dictionary_spec

            if names_lines(self.dictionary) or is_dictionary_spec(self.dictionary):
                specs["dictionary"] = self.dictionary
        return specs

    def given(self) -> dict[str, str]:
        """Return FILE or FILE:NAME by keyword, for the options that name a file."""
        specs = vars(self) | dict.fromkeys(self.built_in)
        return {keyword: spec for keyword, spec in specs.items() if spec is not None}

    def paths(self) -> list[Path]:
        return [split_spec(spec)[0] for spec in self.given().values()]


class ModelOptions(NamedTuple):
    kernel_origin: Annotated[
        str | None,
        "I",
        "Which entry of --kernel, from 0, is at lag 0; in 2-D, ROW,COLUMN. Give 0 for a causal "
        "filter. Default: the middle one.",
        Group.DATA,
    ] = None
    intercept: Annotated[
        Switch, "Also fit a constant term. That is the default where y is a column of A's table."
    ] = False
    no_intercept: Annotated[Switch, "Fit no constant term."] = False
    nonnegative: Annotated[
        Switch, "Allow no negative coefficient; in a picture, no negative pixel."
    ] = False
    sum_to_one: Annotated[Switch, "Make the coefficients shares: 0 or more, with a sum of 1."] = (
        False
    )
    patch: Annotated[
        int | None, "P", "Code a picture's overlapping P x P patches, and average the fits."
    ] = None
    declip: Annotated[Switch, "Take the extremes of a sound or a picture as clipped."] = False
    joint: Annotated[Switch, "Make all the signals in --y use the same atoms."] = False
    keep: Annotated[
        Columns,
        "Atoms that are always in the model, and that --sparsity does not count: by name, or by "
        "number from 1, as in age,site.",
    ] = None
    ridge: Annotated[
        Number,
        "Add a ridge penalty: X/2 times the sum of squares of the coefficients, each scaled by "
        "its column's norm.",
    ] = None


class BmpOptions(NamedTuple):
    """Parameters that reach the solver `bmp` alone."""

    eta: Annotated[
        float,
        "X",
        "For bmp, above 0. Larger values fit the chosen atoms for longer before adding one.",
    ] = BMP.eta
    kappa: Annotated[
        float, "X", "For bmp, at least 1. Larger values accept weaker atoms, to read A less often."
    ] = BMP.kappa
    tau: Annotated[
        float,
        "X",
        "For bmp, above 1. When no atom gains enough, the required gain is divided by this.",
    ] = BMP.tau


class MethodOptions(NamedTuple):
    radius: Annotated[
        float | None, "R", "The bound on the l1 norm of c, for the solvers that need one."
    ] = None
    alpha: Annotated[
        Number,
        "For lasso: the penalty, as in scikit-learn's Lasso(alpha=X). Default: set by --sparsity, "
        "--noise or --tol, or else chosen from the data.",
    ] = None
    refine: Annotated[Switch, "After the run, search for better atoms. This takes longer."] = False
    no_refine: Annotated[Switch, "Skip that search, which small tables get by default."] = False
    prune: Annotated[
        float | None,
        "DELTA",
        "Drop atoms that contribute less than DELTA times the norm of y, then refit.",
    ] = None
    plain: Annotated[
        Switch,
        "Run the algorithm as published, with no column scaling and no final refit. Needs "
        "--sparsity or another stop.",
    ] = False


class StopOptions(NamedTuple):
    sparsity: Annotated[
        int | None, "K", "Use at most K atoms. Default: chosen from the data.", Group.GENERAL
    ] = None
    noise: Annotated[
        float | None,
        "SIGMA",
        "Stop once the residual's root mean square is at most SIGMA. Give about 1.1 times the "
        "noise's standard deviation; for a picture or a sound, that itself.",
        Group.GENERAL,
    ] = None
    tol: Annotated[
        float | None, "T", "Stop once the residual's norm is at most T times the norm of y."
    ] = None
    select: Annotated[
        str,
        "RULE",
        f"The rule that chooses the number of atoms if no stop is given: {', '.join(RULES)} "
        "(cross-validation).",
    ] = "auto"
    max_iter: Annotated[Count, "Take at most N steps."] = None
    max_time: Annotated[float | None, "SECONDS", "Solve for at most this long."] = None


class ScaleOptions(NamedTuple):
    threads: Annotated[Count, "Use at most N threads. Default: one for each core."] = None
    memory_limit: Annotated[
        str | None,
        "SIZE",
        "Read a dense A, or many signals, piece by piece from the .npy or HDF5 file if larger "
        "than this, as in 512M or 2G. Default: three quarters of the free memory.",
    ] = None
    scheduler: Annotated[
        str | None,
        "ADDRESS",
        "Run on the Dask cluster at this address; 'local' starts one on this machine.",
    ] = None


class ProblemOptions(NamedTuple):
    data: Annotated[DataOptions, Group.DATA]
    reading: Annotated[ReadOptions, Group.READING]
    table: Annotated[TableOptions, Group.READING]
    loss: Annotated[LossOptions, Group.MODEL]
    model: Annotated[ModelOptions, Group.MODEL]
    bmp: Annotated[BmpOptions, Group.SOLVER]
    method: Annotated[MethodOptions, Group.SOLVER]
    stop: Annotated[StopOptions, Group.STOP]
    scale: Annotated[ScaleOptions, Group.SCALE]

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `bmp_cli.solve`, other than the arrays and the solver."""
        named = self.model._asdict() | self.method._asdict() | self.stop._asdict()
        named |= {"loss": self.loss.build(), "threads": self.scale.threads}
        if (origin := self.model.kernel_origin) is not None:
            named["kernel_origin"] = _origin(origin)
        for name in ("refine", "intercept"):
            if (is_refused := named.pop(f"no_{name}")) and named[name]:
                raise InputError(f"`{name}` and `no_{name}` contradict each other. Give one.")
            named[name] = named[name] or (False if is_refused else None)
        return named


def _origin(text: str) -> int | tuple[int, ...]:
    try:
        places = tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(
            f"`kernel_origin` takes a whole number, or ROW,COLUMN, not {text!r}."
        ) from None
    return places[0] if len(places) == 1 else places
