"""`solve`: from arrays and keywords to a Result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from bmp_cli.api.at_once import solve_at_once
from bmp_cli.api.frames import prepared, with_names
from bmp_cli.api.restatement import Restatement
from bmp_cli.batch import Executor
from bmp_cli.core.losses import Loss
from bmp_cli.core.losses.custom import OwnLoss
from bmp_cli.core.operators import MatrixLike, cheapest_form
from bmp_cli.core.threads import thread_limit
from bmp_cli.errors import InputError
from bmp_cli.notes import Kind
from bmp_cli.run import Progress, Run
from bmp_cli.solvers import AnySolver, Patches
from bmp_cli.strategies.native import Pursued
from bmp_cli.tables import needs_preparing
from bmp_cli.task import Task
from bmp_cli.task.answer import solve_signal
from bmp_cli.task.checks import check
from bmp_cli.task.huber_delta import with_huber_delta
from bmp_cli.task.inputs import read_stop, read_task
from bmp_cli.task.layout import Layout, Sound, names_lines
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals
from bmp_cli.task.tall import blas_limit


def solve(
    A: MatrixLike | str | None,
    y: MatrixLike,
    *,
    dictionary: MatrixLike | str | None = None,
    kernel: ArrayLike | None = None,
    kernel_origin: int | tuple[int, ...] | None = None,
    coils: ArrayLike | str | None = None,
    trajectory: ArrayLike | None = None,
    angles: ArrayLike | None = None,
    declip: bool = False,
    times: ArrayLike | None = None,
    patch: int | None = None,
    column_norms: ArrayLike | None = None,
    weights: MatrixLike | None = None,
    truth: MatrixLike | None = None,
    A_val: MatrixLike | None = None,
    y_val: MatrixLike | None = None,
    A_test: MatrixLike | None = None,
    y_test: MatrixLike | None = None,
    init: MatrixLike | None = None,
    missing: str | None = None,
    categorical: str | Sequence[str] | None = None,
    use: str | Sequence[str] | None = None,
    loss: str | Loss | OwnLoss | None = None,
    intercept: bool | None = None,
    ridge: float | None = None,
    nonnegative: bool = False,
    sum_to_one: bool = False,
    groups: ArrayLike | None = None,
    joint: bool = False,
    keep: ArrayLike | None = None,
    solver: str | AnySolver = "bmp",
    radius: float | None = None,
    alpha: float | None = None,
    plain: bool = False,
    refine: bool | None = None,
    prune: float | None = None,
    sparsity: int | None = None,
    noise: float | None = None,
    tol: float | None = None,
    select: str = "auto",
    cv: Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
) -> Result:
    """Find coefficients c with few non-zeros that make loss(A D c, y) small.

    With no `sparsity`, `noise` or `tol`, the number of atoms is chosen from the data. No input is
    changed and nothing is printed.

    Parameters
    ----------
    A : array, data frame, sparse array or linear operator of shape (m, p), str, or None
        The measurement matrix, or what `load` returns. None is the identity. "fft", "fft:256x256"
        and "fft:256x256:centred" are the orthonormal FFT, of which `weights` picks the samples.
        "mri" and "radon" are scans of a picture. A data frame may have text, dates and gaps, and
        its ids are left out.
    y : array of shape (m,), (m, B) or (rows, columns, m)
        The measurements of one signal, of B signals in columns, or of a signal in each pixel. If
        `kernel` is 2-D, or the spec of `A` or `dictionary` has y's rows and columns, y is one
        image, with any colours along a third axis. `weights`, `truth` and `init` may have y's
        arrangement too.
    dictionary : array, sparse array or linear operator of shape (p, n), or str, optional
        D, with an atom in each column; or a built-in one, such as "dct" or "wavelet:db4".
        "lines" is the sinusoids of any frequency.
    kernel : array with one to three axes, optional
        In place of A: A x is ``scipy.signal.convolve(x, kernel, "same")``.
    kernel_origin : int or pair of int, optional
        The tap of `kernel` at lag 0, so 0 is a causal filter. The default is the middle one.
    coils : array, "auto" or "none", optional
        For "mri": the coils' sensitivities, shaped like y. By default they are estimated.
    trajectory : array of shape (..., 2), optional
        For "mri": each sample's two frequencies, in cycles per field of view.
    angles : array, optional
        For "radon": the angle of each column of y, in degrees. By default they span 180 evenly.
    declip : bool, default False
        Take the samples at the extremes of a sound or a picture as bounds.
    times : array of shape (m,), optional
        For the dictionary "lines": the time of each sample, if they are not evenly spaced.
        NumPy's dates and durations count in days, the dates from 1970.
    patch : int, optional
        Code each overlapping square of this side in the picture y, and average the fits.
    column_norms : array of shape (n,), or float, optional
        The norms of the columns of A D. For an operator, they save estimating them.
    weights : array of shape (m,) or (m, B), optional
        A weight for each sample. A weight of 0 masks its sample, which may then be NaN.
    truth : array of shape (p,) or (p, B), optional
        The true signal x = D c, to measure `Result.nmse` against.
    A_val, y_val : array, optional
        Validation rows. The run stops early, at the iterate that does best on them.
    A_test, y_test : array, optional
        Test rows, on which `Result.test_error` is measured.
    init : array of shape (n,) or (n, B), optional
        Coefficients to continue from.
    missing : {"mean", "drop", "error"}, optional
        What to do with gaps in A. By default a data frame's get the column's mean, and its rows
        with no y are left out; in an array they are an error.
    categorical : str or sequence of str, optional
        Columns whose values are levels, though they look like numbers, dates or ids.
    use : str or sequence of str, optional
        Columns to fit, though they look like ids or repeat y.
    loss : str, Huber, PNorm, Ball or object, optional
        What to minimise: a spec such as "logistic" or "pnorm:p=4", or any smooth convex function
        as an object with the methods ``value(z, y)`` and ``gradient(z, y)``. The default is
        "logistic" if y is text, and otherwise "ls".
    intercept : bool, optional
        Also fit a constant, which does not count as an atom. By default it is fitted if A is a data
        frame, unless `nonnegative` or a `dictionary` is given.
    ridge : float, optional
        Add ridge / 2 times the sum of squares of each coefficient times its column's norm.
        With `intercept`, that is the norm of the column less its mean.
    nonnegative : bool, default False
        Allow no negative coefficient.
    sum_to_one : bool, default False
        Make each signal's coefficients shares: 0 or more, with a sum of 1.
    groups : array of shape (n,), optional
        A label for each atom. Whole groups enter, and `sparsity` counts them.
    joint : bool, default False
        Give all signals the same atoms.
    keep : array of int or str, or of bool of shape (n,), optional
        Atoms that are always in the model, with their groups. `sparsity` does not count them.
    solver : str or BMP, default "bmp"
        The algorithm and any parameters, as in "omp", "bmp:eta=10" or ``BMP(eta=10)``.
    radius : float, optional
        The bound on the l1 norm of c, for the solvers that need one.
    alpha : float, optional
        For the solver "lasso": minimise loss / m + alpha times the l1 norm of c. Without it, the
        Lasso takes its penalty from `sparsity`, `noise` or `tol`, or chooses it from the data.
    plain : bool, default False
        Run as published: unscaled atoms, full scans and no refit. It needs a stop.
    refine : bool, optional
        Then search for better atoms. That is slower, and never worse. By default it is done for
        small tables, where it takes milliseconds.
    prune : float, optional
        Drop the atoms that contribute less than this times the norm of y, and refit.
    sparsity : int, optional
        Use at most this many atoms.
    noise : float, optional
        Stop at a residual norm of noise * sqrt(m). It is a bound, so give about 1.1 times the
        noise's standard deviation. For a picture or a sound, it is that deviation itself.
    tol : float, optional
        Stop at a residual norm of this times the norm of y, less its mean under `intercept`.
    select : {"auto", "ebic-r", "ebic", "rrt", "cv"}, default "auto"
        With no other stop, the rule that chooses the number of atoms.
    cv : iterable of (train, test) row indices, optional
        Your own folds, as for grouped or time-ordered rows. They imply ``select="cv"``.
    max_iter : int, optional
        Take at most this many steps for each signal.
    max_time : float, optional
        Solve for at most this many seconds in all.
    threads : int, optional
        Use at most this many threads. The default is one for each core.
    executor : Cluster, or a Dask client or cluster, optional
        The workers, as from `connect`, over which many signals are spread.
    callback : callable, optional
        Called with a `Progress` about ten times a second. If it returns True, the run ends with
        its best result so far.

    Returns
    -------
    Result
        The coefficients, how they were found, and any warnings.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli import solve
    >>> A = np.random.default_rng(0).standard_normal((40, 100))
    >>> result = solve(A, 2 * A[:, 7] - A[:, 31])
    >>> result.support.tolist(), result.values.round(6).tolist()
    ([7, 31], [2.0, -1.0])
    """
    keywords = dict(locals())
    run = Run(read_stop(keywords), callback)
    if patch is not None:
        from bmp_cli.api.patch_coding import solve_patches

        return solve_patches(keywords, partial(_solve, run=run))
    return solve_at_once(keywords, solve.__kwdefaults__, run, _solve) or _solve(keywords, run)


def _solve(keywords: dict[str, Any], run: Run, pursued: Pursued | None = None) -> Result:
    """Each kind of job imports its own modules, so that a plain solve waits for none of them."""
    given, preparation = keywords, None
    if needs_preparing(keywords):
        with run.paused():
            keywords = (preparation := prepared(keywords)).keywords
    if names_lines(keywords["dictionary"]):
        from bmp_cli.api.spectral_lines import solve_lines

        with thread_limit(keywords["threads"]):
            return solve_lines(keywords, solve.__kwdefaults__ or {}, run)
    if keywords["times"] is not None:
        raise InputError("`times` is for `dictionary` lines. Give that, or leave it out.")
    if isinstance(keywords["A"], str) and Layout.of(keywords).has_slices:
        from bmp_cli.api.slices import solve_slices

        return solve_slices(keywords, run, _solve)
    task, signals = read_task(keywords, run)
    check(task)
    with thread_limit(keywords["threads"], math.prod(task.operator.shape) * signals.count):
        if (operator := cheapest_form(task.operator)) is not task.operator:
            task = replace(task, operator=operator)
        result = _solve_task(with_huber_delta(task, signals, run), signals, keywords, run, pursued)
    notes = (*signals.layout.notes, *result._notes)
    if keywords["radius"] is not None and task.plan.solver.needs != "radius":
        notes += (Kind.UNUSED_RADIUS.note(solver=result.solver),)
    if keywords["executor"] is not None and (signals.y.is_vector or task.model.joint):
        notes += (Kind.UNUSED_EXECUTOR.note(),)
    restatement = Restatement(given, task.operator.shape) if signals.y.is_vector else None
    result._amend(notes, _layout=signals.layout, _restatement=restatement)
    return result if preparation is None else with_names(result, preparation)


def _solve_task(
    task: Task, signals: Signals, keywords: dict[str, Any], run: Run, pursued: Pursued | None
) -> Result:
    """By patches, by a search among mixtures, or by the solver: for one signal or for many."""
    is_asked = isinstance(task.plan.solver, Patches) or keywords["declip"]
    is_media = isinstance(keywords["y"], Sound) or signals.layout.has_picture
    hides_wavelets = _hides_wavelets(task, signals)
    if is_asked or is_media or hides_wavelets:
        from bmp_cli.api.restoration import restore

        if restored := restore(task, signals, keywords, run, is_asked, hides_wavelets):
            return restored
    if signals.y.is_vector and not task.model.sum_to_one:
        with blas_limit(task):
            return solve_signal(task, signals.whole(), run, pursued=pursued)
    from bmp_cli.batch import joint, mixtures, separate

    if mixtures.suits_search(task, signals, keywords["refine"]):
        return mixtures.unmix(task, signals, run)
    if task.model.joint:
        return joint.solve_jointly(task, signals, run)
    return separate.solve_separately(task, signals, run, keywords["executor"])


def _hides_wavelets(task: Task, signals: Signals) -> bool:
    """Whether a trace has gaps, in which the solver's finest atoms would leave spikes."""
    if task.sensing is not None or signals.weights is None or task.plan.stop.has_goal:
        return False
    from bmp_cli.batch.native import MANY_SIGNALS
    from bmp_cli.core.dictionaries.wavelet import WaveletTransform

    if not isinstance(task.dictionary, WaveletTransform) or signals.count >= MANY_SIGNALS:
        return False
    return not signals.weights.block(slice(0, signals.weights.count)).all()
