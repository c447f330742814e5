"""The compiled kernel's moves within the active atoms: refits, and backward elimination.

Each follows its namesake in `core/iterates` or `strategies/elimination.py`. A `floor` of None
compiles them without the bound, and 0 is that of `nonnegative`. A size of FAILED means that the
atoms are too close to dependent.
"""

import math

from bmp_cli.batch.compiled.algebra import NARROW, combine, factorise, measure, solve, subtract
from bmp_cli.batch.compiled.kernel_io import Settings, View, Work
from bmp_cli.core.compiled.algebra import compiled, dot, energy, inlined, square

FAILED = -1
CANCELLED = 1e-4  # a refit that leaves less than this share of its gain is done once more


@compiled
def _move(work: Work, position: int, to: int) -> None:
    """Give an atom another position and the value 0. Those in between keep their order."""
    atom, row, way = work.atom[position], work.row[position], 1 if to > position else -1
    while position != to:
        work.atom[position], work.row[position] = (
            work.atom[position + way],
            work.row[position + way],
        )
        work.coef[position] = work.coef[position + way]
        position += way
    work.atom[to], work.row[to], work.coef[to] = atom, row, 0


@inlined
def project(
    view: View, work: Work, factorised: int, size: int, floor: float | None, tracks_all: bool
) -> tuple[int, float, float]:
    """Minimise over the active atoms: the new size, the fall in twice the objective, and if
    it tracks all atoms, the top score.

    An atom that reaches the floor leaves, and is kept just after the active ones.
    """
    descent, step, coef, fall, top = view.descent, work.step, work.coef, 0.0, 0.0
    while factorise(view.table, work, factorised, size):
        for p in range(size):
            step[p] = descent[work.atom[p]]
        gain, length, blocking = solve(work, size), 1.0, size
        if floor is not None:
            for p in range(size):
                if step[p].real < 0 and (floor - coef[p].real) / step[p].real < length:
                    length, blocking = (floor - coef[p].real) / step[p].real, p
            for p in range(size):
                step[p] *= length
                if not tracks_all:
                    descent[work.atom[p]] *= 1 - length
        fall += gain * length * (2 - length)
        for p in range(size):
            coef[p] += step[p]
        if tracks_all:
            top = subtract(descent, view.table, work.row, step, size, floor)
        if floor is None:
            return size, fall, top
        if blocking == size:
            return size, fall, top
        size, factorised = size - 1, blocking
        _move(work, blocking, size)
    return FAILED, fall, top


@compiled
def refit(
    view: View, settings: Settings, work: Work, factorised: int, size: int, floor: float | None
) -> tuple[int, float]:
    """The same from the true residual: the new size, and twice the objective."""
    allowed, residual = size, work.residual
    is_settled = is_repeat = False
    for _ in range(4 * allowed + 4):
        objective = measure(view.target, view.atoms, work, size)
        objective += settings.ridge * energy(work.coef, size)
        for p in range(allowed):
            slope = dot(view.atoms[work.row[p]], residual, len(view.target))
            view.descent[work.atom[p]] = slope - settings.ridge * work.coef[p]
        if floor is not None and is_settled:  # as in Lawson and Hanson's NNLS, one may return
            best, steepest = FAILED, settings.negligible * math.sqrt(objective)
            for p in range(size, allowed):
                if view.descent[work.atom[p]].real > steepest:
                    best, steepest = p, view.descent[work.atom[p]].real
            if best == FAILED or objective <= rounding_level(view, settings, work, size) ** 2:
                return size, objective
            _move(work, best, size)
            size += 1
        size, fall, _ = project(view, work, factorised, size, floor, False)
        factorised, objective = size, objective - fall
        is_settled, is_repeat = is_repeat or objective > CANCELLED * fall, True
        if size == FAILED or (is_settled and size == allowed):
            return size, objective
    return FAILED, 0.0


@inlined
def rounding_level(view: View, settings: Settings, work: Work, size: int) -> float:
    return settings.rounding * (view.y_norm + math.sqrt(energy(work.coef, size)))


@compiled
def eliminate(work: Work, size: int, least: int, most: int, slack: float, tied: float) -> int:
    """Remove `least` atoms, then up to `most` while twice the objective's rise is within `slack`.

    It returns their count. `trial` gets the values, and `diagonal` that of G^-1, which is 0 for
    atoms that have left. `rises` has the total rise after each count.
    """
    diagonal, coef, downdates = work.diagonal, work.trial, work.downdates
    for p in range(size):
        diagonal[p], coef[p] = 0, work.coef[p]
        for q in range(p + 1):
            diagonal[q] += square(work.lower[p, q])
    work.rises[0] = 0
    for count in range(most):
        leaving, cost = 0, math.inf
        for p in range(size):
            if square(coef[p]) < cost * tied * diagonal[p]:
                leaving, cost = p, square(coef[p]) / diagonal[p]
        work.rises[count + 1] = work.rises[count] + cost
        if count >= least and work.rises[count + 1] > slack:
            return count
        column = downdates[count]
        for start in range(0, size, NARROW):
            combine(column, start, work.lower, work.upper[leaving], leaving, size)
        for earlier in range(count):
            share = downdates[earlier, leaving].conjugate()
            for q in range(size):
                column[q] -= share * downdates[earlier, q]
        pivot = 1 / math.sqrt(diagonal[leaving])
        share = coef[leaving] * pivot
        diagonal[leaving] = 0
        for q in range(size):
            column[q] *= pivot
            if diagonal[q] > 0:
                coef[q] -= share * column[q]
                diagonal[q] -= square(column[q])
            else:
                coef[q] = 0
    return most


@inlined
def accept(work: Work, size: int) -> None:
    """Take the values that `eliminate` forecast."""
    for p in range(size):
        work.coef[p] = work.trial[p]


@compiled
def _swap_saved(work: Work, size: int, saves: bool) -> None:
    for p in range(size):
        if saves:
            work.saved_atom[p], work.saved_row[p] = work.atom[p], work.row[p]
            work.saved_coef[p] = work.coef[p]
        else:
            work.atom[p], work.row[p] = work.saved_atom[p], work.saved_row[p]
            work.coef[p] = work.saved_coef[p]


@compiled
def correct(
    view: View, settings: Settings, work: Work, factorised: int, size: int, floor: float
) -> int:
    """Refit and remove atoms, where forecasts of the residual may be wrong. Returns the size."""
    saved, most, count = size, len(work.atom), 0  # `count` atoms have just left on trial
    is_first = True
    is_undoable = view.bound >= 0 and measure(view.target, view.atoms, work, size) <= view.bound**2
    _swap_saved(work, size, True)
    while True:
        size = refit(view, settings, work, factorised, size, floor)[0]
        if size == FAILED:
            return size
        bound = view.bound if view.bound >= 0 else rounding_level(view, settings, work, size)
        slack = bound * bound - measure(view.target, view.atoms, work, size)
        if is_undoable and slack < 0:
            if is_first and saved <= settings.sparsity:
                _swap_saved(work, saved, False)
                return saved
            if not is_first:
                _swap_saved(work, saved, False)
                size, factorised, most, count, is_undoable = saved, 0, count // 2, 0, False
                continue
        is_first = is_undoable = False
        if size > settings.sparsity:
            excess = size - settings.sparsity
            eliminate(work, size, excess, excess, slack, settings.tied)
        else:
            if count or slack < 0:
                return size
            count = eliminate(work, size, 0, most if most < size else size, slack, settings.tied)
            if not count:
                return size
            saved, is_undoable = size, True
            _swap_saved(work, size, True)
        factorised = size
        for p in range(size - 1, -1, -1):
            if work.diagonal[p] <= 0:
                size, factorised = size - 1, p
                _move(work, p, size)
