"""Lazy BMP for real least squares, and its correction, as one function that is resumed.

It takes the steps of `BMP.steps`, `LazyOracle` and `correct`, and returns whenever it needs A, so
that scans and Gram rows are left to BLAS, unless A is small. Active atoms are swapped into the
first slots, which keeps the inverse factor triangular. Where rounding could decide, it gives up.
"""

import math
from typing import Any

from bmp_cli.core.arrays import TIED, Array
from bmp_cli.core.compiled.algebra import OPTIONS, compiled, dot
from bmp_cli.core.compiled.bare import bare, first
from bmp_cli.core.compiled.cache import Cached
from bmp_cli.core.compiled.passes import add_multiples, copy_columns
from bmp_cli.core.iterates.fit import NEGLIGIBLE_COSINE
from bmp_cli.core.iterates.least_squares import REFINEMENTS, TRUSTED_SHARE, WELL_CONDITIONED
from bmp_cli.core.operators.dense import SMALL
from bmp_cli.core.problem import ROUNDING
from bmp_cli.run import STALL_STEPS
from bmp_cli.solvers.oracle import (
    LEAD,
    OUTSTANDING,
    USED_SHARE,
    block_size,
    pass_mark,
    usable,
)
from bmp_cli.strategies.compiled.state import (
    CONSTRAINED,
    DONE,
    DUAL,
    FETCH,
    FULL,
    GIVE_UP,
    MULTIPLY,
    PAUSE,
    SCAN,
    Work,
)

# An atom nearer to the active span than this, squared, is left to the interpreter's careful steps.
LEAST_REMAINDER = 1e-6
SMALL_GRAM = 1 << 20  # multiplications; fewer take less time here than a call of BLAS
UNKNOWN = -1.0  # the top score, once the point has moved

_block_size, _pass_mark, _usable = compiled(block_size), compiled(pass_mark), compiled(usable)


@compiled
def _add(to: Array, factor: float, a: Array, count: int) -> None:
    for i in range(count):
        to[i] += factor * a[i]


@compiled
def _subtract(out: Array, factors: Array, rows: Array, spare: Array) -> None:
    for i in range(len(rows)):
        spare[i] = -factors[i]
    add_multiples(out, spare, rows)


@compiled
def _settle(s: Any, w: Work) -> None:
    residual = w.residual
    for i in range(len(residual)):
        residual[i] = w.y[i]
    _subtract(residual, w.coef, first(w.atoms, s.entered), w.scratch)
    s.objective = s.measured = 0.5 * dot(residual, residual, len(residual))


@compiled
def _measure(s: Any, w: Work) -> None:
    _settle(s, w)
    for slot in range(s.slots):
        w.descent[slot] = dot(w.atoms[slot], w.residual, len(w.residual))


@compiled
def _is_within(s: Any, w: Work, bound: float) -> bool:
    if bound < 0 or 2 * (s.objective - 1e-12 * s.measured) > bound * bound:
        return False
    _measure(s, w)
    return math.sqrt(2 * s.objective) <= bound


@compiled
def _rounding_level(s: Any, w: Work) -> float:
    total = 0.0
    for slot in range(s.entered):
        size = w.coef[slot] * w.norms[w.column_of[slot]] * w.inverse_scales[w.column_of[slot]]
        total += size * size
    return float(ROUNDING * (s.y_size + math.sqrt(total)))


@compiled
def _solve(s: Any, w: Work, rhs: Array, out: Array) -> None:
    """G^-1 rhs. Once an atom has been removed, the factor's rows are full."""
    for slot in range(s.entered):
        out[slot] = 0
    for row in range(s.rank):
        width = s.entered if s.removed else row + 1
        _add(out, dot(w.factor[row], rhs, width), w.factor[row], width)


@compiled
def _factorise(s: Any, w: Work) -> bool:
    while s.rank + s.removed < s.entered:
        slot = s.rank
        row, overlaps = w.factor[slot], w.gram[slot]
        _solve(s, w, overlaps, row)
        remainder = overlaps[slot] - dot(row, overlaps, slot)
        if not remainder > LEAST_REMAINDER:
            return False
        row[slot] = -1
        pivot = -1 / math.sqrt(remainder)
        for i in range(slot + 1):
            row[i] *= pivot
        s.amplification += dot(row, row, slot + 1)
        s.rank += 1
    return bool(s.amplification * LEAST_REMAINDER < s.entered + 1)


@compiled
def _constrained_step(s: Any, w: Work) -> None:
    change = w.scratch
    _solve(s, w, w.descent, change)
    _add(w.coef, 1.0, change, s.entered)
    s.objective = max(0.0, s.objective - 0.5 * dot(w.descent, change, s.entered))
    if s.objective < TRUSTED_SHARE * s.measured:
        _measure(s, w)
        return
    _subtract(first(w.descent, s.slots), change, first(w.gram, s.entered), change)


@compiled
def _swap(a: Array, i: int, j: int) -> None:
    a[i], a[j] = a[j], a[i]


@compiled
def _swap_slots(s: Any, w: Work, slot: int, other: int) -> None:
    for matrix, count in ((w.atoms, len(w.y)), (w.gram, s.slots)):
        a, b = matrix[slot], matrix[other]
        for i in range(count):
            a[i], b[i] = b[i], a[i]
    for row in range(s.slots):
        _swap(w.gram[row], slot, other)
    _swap(w.coef, slot, other)
    _swap(w.descent, slot, other)
    w.column_of[slot], w.column_of[other] = w.column_of[other], w.column_of[slot]


@compiled
def _full_step(s: Any, w: Work, slot: int) -> None:
    slope = w.descent[slot]
    length = slope / w.gram[slot, slot]
    _add(w.descent, -length, w.gram[slot], s.slots)
    w.coef[slot] += length
    s.objective = max(0.0, s.objective - 0.5 * slope * length)
    if slot >= s.entered:
        _swap_slots(s, w, slot, s.entered)
        s.entered, s.moves_at_size = s.entered + 1, 0


@compiled
def _survey(s: Any, w: Work) -> tuple[float, int, float, bool]:
    """As `Fit.survey`, and whether the best slot ties with another."""
    active, best_slot, best, second = 0.0, 0, 0.0, 0.0
    for slot in range(s.slots):
        score = abs(w.descent[slot])
        if score > second:
            if score > best:
                best_slot, best, second = slot, score, best
            else:
                second = score
        if slot < s.entered:
            active = max(active, score)
    return active, best_slot, best, second >= TIED * best


@compiled
def _ranked(values: Array, count: int, rank: int) -> float:
    """Of the first `count` values, the one that `rank` others exceed, by Hoare's selection."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                _swap(values, i, j)
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return float(values[rank])


@compiled
def _shortlist(s: Any, w: Work, products: Array) -> bool:
    """Set the top score, and name the new candidates. False if the last place is a tie."""
    total, gradient_norm = len(products), math.sqrt(2 * s.objective)
    for slot in range(s.entered):
        w.descent[slot] = products[w.column_of[slot]]
    s.top = 0.0
    for atom in range(total):
        s.top = max(s.top, abs(products[atom]))
    if s.top <= NEGLIGIBLE_COSINE * gradient_norm:
        s.top = 0.0
        return True
    for slot in range(s.entered):
        products[w.column_of[slot]] = 0
    bulk, mark = (
        math.sqrt(dot(products, products, total) / total),
        _pass_mark(s.top, s.kappa, s.tau),
    )
    outstanding = passing = 0
    for atom in range(total):
        outstanding += abs(products[atom]) > bulk * OUTSTANDING
        passing += abs(products[atom]) > mark
    count = _block_size(outstanding, s.entered, s.least_block)
    s.stale_from = s.entered + USED_SHARE * count
    count, cutoff = _usable(count, passing, s.size - s.entered), 0.0
    if count < total:
        over, floor = 0, 2 * bulk
        while over < count:  # the selection is slow, so it gets only the scores over a floor
            over, floor = 0, (floor - 0.4 * bulk if floor > 0.5 * bulk else 0.0)
            for atom in range(total):
                w.scratch[over] = abs(products[atom])
                over += abs(products[atom]) >= floor
        cutoff = _ranked(w.scratch, over, count - 1)
    s.cutoff = cutoff / gradient_norm
    held = s.entered  # candidates that stay keep their columns and their Gram rows
    for slot in range(s.entered, s.slots):
        atom = w.column_of[slot]
        if abs(products[atom]) > TIED * cutoff:
            w.descent[slot], products[atom] = products[atom], 0.0
            _swap_slots(s, w, slot, held)
            held += 1
    slot = s.held = held
    for atom in range(total):
        if abs(products[atom]) > TIED * cutoff:
            w.column_of[slot], w.descent[slot], w.coef[slot] = atom, products[atom], 0.0
            slot += 1
    s.slots = slot
    return bool(slot <= s.entered + count)


@compiled
def _refit(s: Any, w: Work) -> None:
    for _ in range(1 if s.amplification <= WELL_CONDITIONED else REFINEMENTS):
        _measure(s, w)
        _constrained_step(s, w)


@compiled
def _remove(s: Any, w: Work, most: int, slack: float) -> bool:
    """The cheapest atoms, while their rises add up to at most `slack`. False on a tie."""
    count, column = s.entered, w.scratch
    negligible, diagonals = _rounding_level(s, w), w.descent  # which a refit will measure again
    for slot in range(count):
        diagonals[slot] = 0
    for row in range(s.rank):
        for slot in range(count):
            diagonals[slot] += w.factor[row, slot] * w.factor[row, slot]
    for _ in range(most):
        leaving, least, second = -1, math.inf, math.inf
        for slot in range(count):
            if w.is_active[slot]:
                rise = 0.5 * w.coef[slot] * w.coef[slot] / diagonals[slot]
                if rise < least:
                    leaving, least, second = slot, rise, least
                else:
                    second = min(second, rise)
        slack -= least
        if slack < 0:
            break
        if least > negligible * negligible and least >= TIED * second:
            return False
        # The column of G^-1 moves the other values, and gives a reflection that frees the last row.
        last = w.factor[s.rank - 1]
        for slot in range(count):
            column[slot] = 0
        for row in range(s.rank):
            if w.factor[row, leaving]:  # rows from before the atom entered are mostly 0 there
                _add(column, w.factor[row, leaving], w.factor[row], count)
        diagonal = column[leaving]
        for slot in range(count):
            diagonals[slot] -= column[slot] * column[slot] / diagonal
        _add(w.coef, -w.coef[leaving] / diagonal, column, count)
        root = math.copysign(math.sqrt(diagonal), last[leaving])
        _add(column, root, last, count)
        scale = -1 / column[leaving]
        s.rank, s.removed = s.rank - 1, s.removed + 1
        for row in range(s.rank):
            if w.factor[row, leaving]:
                _add(w.factor[row], scale * w.factor[row, leaving], column, count)
                w.factor[row, leaving] = 0
        w.coef[leaving], w.is_active[leaving] = 0.0, False
    return True


@compiled
def _correct(s: Any, w: Work) -> bool:
    was_within = _is_within(s, w, s.bound)
    if not _factorise(s, w):
        return False
    for row in range(s.rank):
        w.is_active[row] = True
        for slot in range(row + 1, s.slots):
            w.factor[row, slot] = 0
    _refit(s, w)
    if was_within and not _is_within(s, w, s.bound):
        return False
    if s.rank > s.sparsity:
        if not _remove(s, w, s.rank - s.sparsity, math.inf):
            return False
        _refit(s, w)
    bound, rank = s.bound if s.bound >= 0 else _rounding_level(s, w), s.rank
    if _is_within(s, w, bound):
        if not _remove(s, w, rank, 0.5 * bound * bound - s.objective):
            return False
        if s.rank < rank:
            _refit(s, w)
            return bool(_is_within(s, w, bound))
    _measure(s, w)
    return True


@compiled
def _pursue(s: Any, w: Work, products: Array) -> int:
    has_scanned = s.request in (SCAN, FETCH, MULTIPLY)
    if s.request == SCAN and not s.is_cut:
        if not _shortlist(s, w, products):
            return GIVE_UP
        if s.top:
            return FETCH
    elif s.request in (FETCH, MULTIPLY):
        for row in range(s.held):
            for slot in range(s.held, s.slots):
                w.gram[row, slot] = w.gram[slot, row]
        if s.is_rough:
            _measure(s, w)
        if not s.gap:
            s.gap = s.top / s.tau
    while s.top and not s.is_cut:
        if not has_scanned:
            if _is_within(s, w, s.bound) or s.entered >= s.size:
                break
            if s.steps == len(w.log):
                return PAUSE
        active, slot, best, is_tied = _survey(s, w)
        is_known, before, kind = s.top != UNKNOWN, s.objective, FULL
        spares_scan = s.last_kind == FULL and active >= best
        if is_known and s.top < s.gap:
            kind = DUAL
        elif s.entered and not has_scanned and (active * s.eta >= s.gap or spares_scan):
            kind = CONSTRAINED
        elif not is_known:
            lead = LEAD * s.cutoff * math.sqrt(2 * s.objective)
            is_ahead = s.entered < s.stale_from or best >= lead
            if not (s.entered and best * s.kappa >= s.gap and is_ahead):
                _settle(s, w)
                return SCAN if math.sqrt(2 * s.objective) > _rounding_level(s, w) else DONE
        if kind == DUAL:
            s.gap /= s.tau
        else:
            if kind == FULL and not is_tied:
                _full_step(s, w, slot)
            elif kind == CONSTRAINED and _factorise(s, w):
                _constrained_step(s, w)
            else:
                return GIVE_UP
            s.top = UNKNOWN
            s.idle_moves += s.objective >= before
            s.moves_at_size += 1
            if 2 * max(s.idle_moves, s.moves_at_size) >= STALL_STEPS:
                return GIVE_UP
        entry, has_scanned = w.log[s.steps], False
        entry[0], entry[1], entry[2], entry[3] = kind, s.objective, s.gap, s.entered
        s.steps, s.last_kind = s.steps + 1, kind
    return DONE


@compiled
def _scan(s: Any, w: Work, table: Array, products: Array) -> None:
    for atom in range(len(products)):
        products[atom] = 0
    add_multiples(products, w.residual, table)
    for atom in range(len(products)):
        products[atom] *= w.inverse_scales[atom]
    s.scans += 1


@compiled
def _fill_gram(s: Any, w: Work) -> None:
    for slot in range(s.held, s.slots):
        column, overlaps = w.atoms[slot], w.gram[slot]
        for h in range(0, slot + 1, 4):  # four sums at once hide the latency of each
            i, j, k = min(h + 1, slot), min(h + 2, slot), min(h + 3, slot)
            a = b = c = d = 0.0
            for row in range(len(column)):
                a += column[row] * w.atoms[h, row]
                b += column[row] * w.atoms[i, row]
                c += column[row] * w.atoms[j, row]
                d += column[row] * w.atoms[k, row]
            overlaps[h], overlaps[i], overlaps[j], overlaps[k] = a, b, c, d
        for other in range(s.held, slot):
            w.gram[other, slot] = overlaps[other]


@compiled
def _serve(s: Any, w: Work, table: Array, products: Array) -> bool:
    """Meet a request from the design's unscaled rows, as far as that beats returning to BLAS."""
    if s.request == SCAN and 0 < len(table) * len(products) <= SMALL:
        _scan(s, w, table, products)
        return True
    if not (s.request == FETCH and len(table) and s.slots <= len(w.atoms)):
        return False
    copy_columns(table, w.column_of, w.inverse_scales, w.atoms, s.held, s.slots)
    if (s.slots - s.held) * s.slots * len(table) > SMALL_GRAM:
        s.request = MULTIPLY
        return False
    _fill_gram(s, w)
    return True


def _advance(state: Array, w: Work, table: Array, products: Array) -> tuple[int, ...]:
    """Returns its request, and the numbers of atoms that have entered, of slots that have their
    columns, of all slots, and of logged steps.

    `products` answer a request to scan, and are spoilt.
    """
    s, w, table, products = state[0], bare(w), bare(table), bare(products)
    s.steps = 0
    while True:
        s.request = _pursue(s, w, products)
        if not _serve(s, w, table, products):
            break
    if s.request == DONE and not _correct(s, w):
        s.request = GIVE_UP
    return s.request, s.entered, s.held, s.slots, s.steps


advance = Cached(_advance, OPTIONS)
