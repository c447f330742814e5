"""`learn`: a dictionary from examples, in mini-batches (Mairal, Bach, Ponce and Sapiro, 2010)."""

from __future__ import annotations  # naming np.random would import it

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmp_cli.api.solving import solve
from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.operators import MatrixLike, as_operator
from bmp_cli.core.operators.patches import PatchColumns
from bmp_cli.core.threads import blas_threads
from bmp_cli.core.validation import as_numbers, require_count, require_finite
from bmp_cli.errors import InputError
from bmp_cli.run import Callback, Progress, Run, Stop, StopReason

BATCHES, LEAST_BATCH, SIGNALS_PER_ATOM = 80, 768, 4
PENALTY = 0.11  # of the Lasso, as a share of the signals' root mean square norm
MEMORY = 8  # the sums forget at the rate (1 - 1 / (t + 2)) ^ MEMORY
# An atom is replaced if it has under this share of the usual one's use, or has a twin this alike.
DEAD, TWIN, RENEWAL = 0.2, 0.92, 4  # and that is checked after so many batches
MOST_ATOMS = 1 << 14


@dataclass(frozen=True, eq=False)
class Learned:
    """A dictionary, and how it was found.

    Attributes
    ----------
    dictionary : ndarray of shape (m, atoms)
        An atom of norm 1 in each column, the most used first.
    unexplained : float
        The share of the last batch's energy that its codes left.
    atoms_per_signal : float
        The mean size of those codes.
    batches : int
        The number of mini-batches.
    seconds : float
        The time spent learning.
    stop_reason : str
        "converged", "max_time" or "interrupted".
    """

    dictionary: Array = field(repr=False)
    unexplained: float
    atoms_per_signal: float
    batches: int
    seconds: float
    stop_reason: StopReason


def learn(
    Y: MatrixLike | Sequence[MatrixLike],
    atoms: int,
    *,
    patch: int | None = None,
    sparsity: int | None = None,
    nonnegative: bool = False,
    seed: int = 0,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
) -> Learned:
    """Find atoms, of which a few explain each signal.

    Parameters
    ----------
    Y : array of shape (m, B), or what `load` returns
        A real signal in each column. With `patch`, a picture or a list of them.
    atoms : int
        The number of atoms to learn.
    patch : int, optional
        Learn from the pictures' overlapping squares of this side, less their means.
    sparsity : int, optional
        Code each signal with this many atoms. By default a Lasso codes them, which learns better.
    nonnegative : bool, default False
        Allow no negative entry in an atom or a code. Patches then keep their means.
    seed : int, default 0
        The same seed gives the same dictionary.
    max_time : float, optional
        Learn for at most this many seconds.
    threads : int, optional
        Use at most this many threads.
    callback : callable, optional
        Called with a `Progress`. If it returns True, the dictionary so far is returned.

    Returns
    -------
    Learned

    Raises
    ------
    InputError
        If the signals are too few, all zero, or not finite.

    Examples
    --------
    >>> import numpy as np
    >>> from bmp_cli import learn
    >>> Y = np.eye(5)[:, [1, 3]].repeat(50, axis=1) * np.linspace(1, 2, 100)
    >>> sorted(learn(Y, atoms=2).dictionary.argmax(axis=0).tolist())
    [1, 3]
    """
    for name, count in ("atoms", atoms or 0), ("patch", patch), ("sparsity", sparsity):
        require_count(name, count)
    require_count("seed", seed, at_least=0)
    run, rng = Run(Stop(max_time=max_time), callback), np.random.default_rng(seed)
    draw = _sampler(Y, atoms, patch, not nonnegative, rng)
    batch, done = draw(), 0
    unit = math.sqrt(inner(batch, batch) / batch.shape[1])
    learner = _Learner(batch / unit, atoms, nonnegative, rng)
    run.begin("learning")
    run.describe_progress = lambda seconds: Progress(
        run.phase, {}, atoms, learner.unexplained, math.nan, seconds, done, BATCHES
    )
    coder: dict[str, Any] = {"solver": "lasso", "alpha": PENALTY / len(batch)}
    coder = coder if sparsity is None else {"sparsity": sparsity, "refine": False}
    with blas_threads(1):  # its idle threads would spin on the cores that the kernel needs
        while done < BATCHES and not run.should_stop():
            batch = draw() / unit
            codes = solve(learner.atoms.T, batch, nonnegative=nonnegative, threads=threads, **coder)
            learner.update(batch, codes.coef, done)
            done += 1
    figures = learner.unexplained, learner.atoms_per_signal, done, run.seconds
    return Learned(learner.dictionary(), *figures, run.cut or "converged")


class _Learner:
    """Keeps the running sums C C' and C Y' of the codes C, and an atom in each row."""

    unexplained = atoms_per_signal = math.nan

    def __init__(self, batch: Array, count: int, nonnegative: bool, rng: np.random.Generator):
        self._nonnegative, self._rng = nonnegative, rng
        self._uses, self._pulls = np.zeros((count, count)), np.zeros((count, len(batch)))
        self.atoms = self._drawn(batch, count)

    def dictionary(self) -> Array:
        atoms = self.atoms[np.argsort(-self._uses.diagonal(), kind="stable")]
        signs = np.sign(np.take_along_axis(atoms, np.abs(atoms).argmax(axis=1)[:, None], 1))
        return np.ascontiguousarray((signs * atoms).T)

    def update(self, batch: Array, codes: Any, number: int) -> None:
        residual, atoms = batch - (codes.T @ self.atoms).T, self.atoms
        self.unexplained = inner(residual, residual) / (inner(batch, batch) or 1.0)
        self.atoms_per_signal = codes.nnz / codes.shape[1]
        kept = (1 - 1 / (number + 2)) ** MEMORY
        self._uses = uses = kept * self._uses + (codes @ codes.T).toarray()
        self._pulls = kept * self._pulls + codes @ batch.T
        np.fill_diagonal(others := uses.copy(), 0)
        for atom, pull, overlaps in zip(atoms, self._pulls, others, strict=True):
            best = pull - overlaps @ atoms
            best = np.maximum(best, 0) if self._nonnegative else best
            if length := math.sqrt(best @ best):
                np.divide(best, length, out=atom)
        if number % RENEWAL == RENEWAL - 1 and number < BATCHES - 2 * RENEWAL:
            self._renew(residual)

    def _renew(self, residual: Array) -> None:
        """Dead atoms and twins give way to what the others explain worst."""
        use = self._uses.diagonal()
        shapes = self.atoms - self.atoms.mean(axis=0) * self._nonnegative  # those are all alike
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-200
        is_twin = np.tril(np.abs(shapes @ shapes.T) > TWIN, -1).any(axis=1)
        if len(spare := np.flatnonzero(is_twin | (use <= DEAD * np.median(use)))):
            self.atoms[spare] = self._drawn(residual, len(spare))
            self._uses[spare] = self._uses[:, spare] = self._pulls[spare] = 0

    def _drawn(self, signals: Array, count: int) -> Array:
        """Large signals are the likeliest. A little noise parts copies."""
        signals = np.abs(signals) if self._nonnegative else signals
        norms = np.linalg.norm(signals, axis=0)
        ranks = np.argsort(self._rng.exponential(size=len(norms)) / (norms**2 + 1e-200))
        atoms = signals.T[np.resize(ranks, count)]
        noise = (self._rng.random if self._nonnegative else self._rng.normal)(size=atoms.shape)
        atoms = atoms + 1e-3 * (norms.mean() or 1.0) * noise / math.sqrt(len(signals))
        return np.asarray(atoms / np.linalg.norm(atoms, axis=1, keepdims=True))


def _sampler(
    Y: Any, atoms: int, patch: int | None, centres: bool, rng: np.random.Generator
) -> Callable[[], Array]:
    """It draws a batch of signals, which is never all zeros."""
    if patch is None:
        sources = [as_operator(Y, "y")]
        sources[0].check_finite()
    else:
        is_list = isinstance(Y, list | tuple) and all(np.ndim(each) > 1 for each in Y)
        pictures = [as_numbers(each, "y") for each in (Y if is_list else [Y])]
        for picture in pictures:
            require_finite(picture, "y")
        sources = [PatchColumns(picture, patch) for picture in pictures]
    if any(source.dtype.kind == "c" for source in sources):
        raise InputError("`y` is complex, but only real atoms can be learned.")
    edges = np.cumsum([0, *(source.shape[1] for source in sources)])
    if not atoms <= min(edges[-1], MOST_ATOMS):
        raise InputError(
            f"`y` has {edges[-1]:,} signals, one in each column, which is too few for {atoms:,} "
            f"`atoms`. Learn no more than there are signals, and at most {MOST_ATOMS:,}."
        )
    size = min(edges[-1], max(LEAST_BATCH, SIGNALS_PER_ATOM * atoms))

    def draw() -> Array:
        for _ in range(min(BATCHES, math.ceil(8 * edges[-1] / size))):
            chosen = np.sort(rng.choice(edges[-1], size, replace=False))
            parts = np.split(chosen, chosen.searchsorted(edges[1:-1]))
            columns = [sources[at].dense_columns(own - edges[at]) for at, own in enumerate(parts)]
            rows = np.vstack(columns, dtype=float)
            if patch and centres:
                rows -= rows[:, :1].copy()  # so that a flat patch is exactly 0
                rows -= rows.mean(axis=1, keepdims=True)
            if rows.any():
                return rows.T
        what = "patches of `y` are all flat" if patch else "signals of `y` are all zero"
        raise InputError(f"The {what}, so there is nothing to learn.")

    return draw
