"""BMP for least squares on a block of signals, compiled.

It takes the same steps as `BMP(oracle="full")` and its correction, but updates the score of every
atom from rows of the Gram matrix. A signal whose atoms are too close to dependent for that is
marked UNSOLVED, and the general solver takes it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from bmp_cli.batch.compiled.kernel_io import (
    CONVERGED,
    MAX_ITER,
    SPARSITY,
    TARGET,
    UNSOLVED,
    Answers,
    Block,
    Settings,
    aligned,
)
from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.numba_cache import Cached

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_AMPLIFICATION = 1e6  # of a row of the inverse factor, squared: keeps ten digits
STALE = 1e-8  # what Gram updates track is measured again once it has fallen to this share


OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
}


def compiled(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


def cached(function: Function) -> Function:
    return cast(Function, Cached(function, OPTIONS))


class Work(NamedTuple):
    """Scratch arrays for one signal. Those of `capacity` rows have one for each active atom."""

    atom: Index
    row: Index  # of `Block.gram` and `Block.atoms`, or for a masked signal, of `rows` and `held`
    held: Array  # capacity x m: the active atoms, masked and scaled
    rows: Array
    factor: Array  # capacity x capacity: lower triangular M with M^T M = G^-1
    downdates: Array
    coef: Array
    half: Array
    step: Array
    diagonal: Array
    known: Index  # this and the rest go by sample
    residual: Array
    spare: Array


def new_work(capacity: int, samples: int, atoms: int, is_masked: bool) -> Work:
    return Work._make(
        [
            *np.empty((2, capacity), np.intp),
            aligned(capacity if is_masked else 0, samples),
            aligned(capacity if is_masked else 0, atoms),
            *np.empty((2, capacity, capacity)),
            *np.empty((4, capacity)),
            np.empty(samples, np.intp),
            *aligned(2, samples),
        ]
    )


@compiled
def _dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@compiled
def _subtract(out: Array, table: Array, rows: Index, factors: Array, count: int) -> None:
    """out -= factors @ table[rows], four rows at a time to save passes over `out`."""
    whole = count - count % 4
    for p in range(0, whole, 4):
        a, b, c, d = table[rows[p]], table[rows[p + 1]], table[rows[p + 2]], table[rows[p + 3]]
        fa, fb, fc, fd = factors[p], factors[p + 1], factors[p + 2], factors[p + 3]
        for j in range(len(out)):
            out[j] -= fa * a[j] + fb * b[j] + fc * c[j] + fd * d[j]
    if count - whole >= 2:
        a, b, fa, fb = (
            table[rows[whole]],
            table[rows[whole + 1]],
            factors[whole],
            factors[whole + 1],
        )
        for j in range(len(out)):
            out[j] -= fa * a[j] + fb * b[j]
    for p in range(count - count % 2, count):
        a, fa = table[rows[p]], factors[p]
        for j in range(len(out)):
            out[j] -= fa * a[j]


@compiled
def _larger(bits: int, value: float) -> int:
    """Sizes of doubles order as their bits do, and an integer maximum vectorises."""
    return max(bits, int(np.float64(abs(value)).view(np.int64)))


@compiled
def _from_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@compiled
def _top_score(descent: Array) -> float:
    top = 0
    for j in range(len(descent)):
        top = _larger(top, descent[j])
    return _from_bits(top)


@compiled
def _subtract_one(descent: Array, row: Array, factor: float) -> float:
    """descent -= factor * row, and the new top score from the same pass."""
    top = 0
    for j in range(len(descent)):
        descent[j] -= factor * row[j]
        top = _larger(top, descent[j])
    return _from_bits(top)


@compiled
def _first_reaching(descent: Array, score: float) -> int:
    first = len(descent)
    for j in range(len(descent)):
        first = min(first, j if abs(descent[j]) >= score else len(descent))
    return first


@compiled
def _scan(block: Block, mask: int, values: Array, work: Work, out: Array) -> None:
    """The product of every atom with `values`, reading only the samples that count."""
    count = 0
    for i in range(len(values)):
        work.known[count], work.spare[count] = i, -values[i] * block.roots[mask, i]
        count += work.spare[count] != 0
    out[:] = 0
    _subtract(out, block.samples, work.known, work.spare, count)
    for j in range(len(out)):
        out[j] *= block.scales[mask, j]


@compiled
def _enter(block: Block, mask: int, work: Work, position: int, atom: int) -> None:
    work.atom[position], work.row[position], work.coef[position] = atom, atom, 0
    if len(block.gram):
        return
    held, column, scale = work.held[position], block.atoms[atom], block.scales[mask, atom]
    for i in range(len(held)):
        held[i] = column[i] * block.roots[mask, i] * scale
    offset = _dot(held, block.constants[mask], len(held))
    for i in range(len(held)):
        held[i] -= offset * block.constants[mask, i]
    work.row[position] = position
    _scan(block, mask, held, work, work.rows[position])


@compiled
def _measure(target: Array, atoms: Array, work: Work, size: int) -> float:
    """Compute the true residual, and return its squared norm."""
    residual = work.residual
    for i in range(len(target)):
        residual[i] = target[i]
    _subtract(residual, atoms, work.row, work.coef, size)
    return _dot(residual, residual, len(target))


@compiled
def _solve(work: Work, size: int) -> float:
    """Replace `step` by G^-1 step, and return their product."""
    for p in range(size):
        work.half[p] = _dot(work.factor[p], work.step, p + 1)
    for p in range(size):
        row, half = work.factor[p], work.half[p]
        work.step[p] = 0
        for q in range(p + 1):
            work.step[q] += half * row[q]
    return _dot(work.half, work.half, size)


@compiled
def _factorise(table: Array, work: Work, start: int, size: int) -> bool:
    for p in range(start, size):
        overlaps = table[work.row[p]]
        for q in range(p):
            work.step[q] = overlaps[work.atom[q]]
        remainder = overlaps[work.atom[p]] - _solve(work, p)
        if not remainder * MAX_AMPLIFICATION > 1 + _dot(work.step, work.step, p):
            return False
        work.factor[p, p] = pivot = 1 / math.sqrt(remainder)
        for q in range(p):
            work.factor[p, q] = -pivot * work.step[q]
    return True


@compiled
def _pursue(
    block: Block, signal: int, mask: int, settings: Settings, work: Work
) -> tuple[int, int, int, int]:
    """The forward run: why it ended, its size, how much of that is factorised, and its steps."""
    table, atoms = (block.gram, block.atoms) if len(block.gram) else (work.rows, work.held)
    target, descent, bound = block.targets[signal], block.descents[signal], block.bounds[signal]
    size = factorised = steps = 0
    rss = measured = _dot(target, target, len(target))
    top = _top_score(descent)
    gap = top / settings.tau
    while True:
        if bound >= 0 and rss - 1e-12 * measured <= bound * bound:
            rss = _measure(target, atoms, work, size)
            if rss <= bound * bound:
                return TARGET, size, factorised, steps
        if size >= settings.overshoot or steps >= settings.max_iter:
            return SPARSITY if size >= settings.overshoot else MAX_ITER, size, factorised, steps
        if rss <= STALE * measured or top * top <= STALE * STALE * measured or not steps:
            rss = _measure(target, atoms, work, size)
            level = block.y_norms[signal] + math.sqrt(_dot(work.coef, work.coef, size))
            if math.sqrt(rss) <= settings.rounding * level:
                return CONVERGED, size, factorised, steps
            if steps and rss != measured:
                _scan(block, mask, work.residual, work, descent)
                top, measured = _top_score(descent), rss
            if top <= settings.negligible * math.sqrt(rss):
                return CONVERGED, size, factorised, steps
        active_score = 0.0
        for p in range(size):
            active_score = max(active_score, abs(descent[work.atom[p]]))
        steps += 1
        if active_score * settings.eta >= gap:
            if steps > 100 * len(work.atom) or not _factorise(table, work, factorised, size):
                return UNSOLVED, 0, 0, steps
            factorised = size
            for p in range(size):
                work.step[p] = descent[work.atom[p]]
            rss -= _solve(work, size)
            for p in range(size):
                work.coef[p] += work.step[p]
            _subtract(descent, table, work.row, work.step, size)
            top = _top_score(descent)
        elif top * settings.kappa >= gap:
            atom, position = _first_reaching(descent, top * settings.tied), 0
            while position < size and work.atom[position] != atom:
                position += 1
            if position == size:
                if size == len(work.atom):
                    return UNSOLVED, 0, 0, steps
                _enter(block, mask, work, size, atom)
                size += 1
            length = descent[atom]  # atoms have norm 1
            work.coef[position] += length
            rss -= length * length
            top = _subtract_one(descent, table[work.row[position]], length)
        else:
            gap /= settings.tau


@compiled
def _eliminate(
    work: Work, size: int, sparsity: int, rss: float, enough: float, tied: float
) -> None:
    """Zero the least useful atoms down to `sparsity`, then while the RSS stays within `enough`."""
    diagonal, coef = work.diagonal, work.coef
    diagonal[:size] = 0
    for p in range(size):
        for q in range(p + 1):
            diagonal[q] += work.factor[p, q] * work.factor[p, q]
    for count in range(size):
        for p in range(size):  # the reciprocal of each cost, so that the cheapest is a maximum
            work.half[p] = diagonal[p] / (coef[p] * coef[p]) if diagonal[p] > 0 else 0.0
        leaving = _first_reaching(work.half[:size], _top_score(work.half[:size]) * tied)
        cost = 1 / work.half[leaving]
        rss += cost
        if size - count <= sparsity and rss > enough:
            return
        column = work.downdates[count]
        column[:size] = 0
        for p in range(leaving, size):
            row, factor = work.factor[p], work.factor[p, leaving]
            for q in range(p + 1):
                column[q] += factor * row[q]
        for earlier in range(count):
            row, factor = work.downdates[earlier], work.downdates[earlier, leaving]
            for q in range(size):
                column[q] -= factor * row[q]
        pivot = 1 / math.sqrt(diagonal[leaving])
        share = coef[leaving] * pivot
        diagonal[leaving] = 0
        for q in range(size):
            column[q] *= pivot
            coef[q] = coef[q] - share * column[q] if diagonal[q] > 0 else 0.0
            diagonal[q] -= column[q] * column[q]


@cached
def solve_block(block: Block, settings: Settings, work: Work, answers: Answers) -> None:
    table, atoms = (block.gram, block.atoms) if len(block.gram) else (work.rows, work.held)
    for signal in range(len(block.targets)):
        mask, target, bound = signal % len(block.roots), block.targets[signal], block.bounds[signal]
        reason, size, factorised, answers.steps[signal] = _pursue(
            block, signal, mask, settings, work
        )
        answers.reasons[signal], answers.sizes[signal] = UNSOLVED, 0
        if reason == UNSOLVED or not _factorise(table, work, factorised, size):
            continue
        rss = _measure(target, atoms, work, size)
        for _ in range(2):  # a refit, and another if the first has cancelled most digits
            for p in range(size):
                work.step[p] = _dot(atoms[work.row[p]], work.residual, len(target))
            gain = _solve(work, size)
            for p in range(size):
                work.coef[p] += work.step[p]
            rss -= gain
            if rss > 1e-4 * gain:
                break
            rss = _measure(target, atoms, work, size)
        level = settings.rounding * (
            block.y_norms[signal] + math.sqrt(_dot(work.coef, work.coef, size))
        )
        _eliminate(
            work, size, settings.sparsity, rss, (level if bound < 0 else bound) ** 2, settings.tied
        )
        rss = answers.squared_residuals[signal] = _measure(target, atoms, work, size)
        count, support, values = 0, answers.support[signal], answers.values[signal]
        for p in range(size):
            if work.coef[p] != 0:
                slot = count
                while slot and support[slot - 1] > work.atom[p]:
                    support[slot], values[slot] = support[slot - 1], values[slot - 1]
                    slot -= 1
                support[slot], values[slot] = work.atom[p], work.coef[p]
                count += 1
        answers.sizes[signal] = count
        if bound >= 0 and rss <= bound * bound:
            answers.reasons[signal] = TARGET
        elif count == settings.sparsity:
            answers.reasons[signal] = SPARSITY
        elif reason != TARGET or size > settings.sparsity:
            answers.reasons[signal] = MAX_ITER if reason == MAX_ITER else CONVERGED
