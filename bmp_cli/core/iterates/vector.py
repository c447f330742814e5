"""The iterate of solvers that move a whole vector of coefficients."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index, full_vector, inner, largest, norm, support_of
from bmp_cli.core.iterates import Fit, new_fit
from bmp_cli.core.iterates.columns import empty_columns
from bmp_cli.core.iterates.conjugate import ConjugateFit, suits_conjugate
from bmp_cli.core.iterates.line_search import Line, LineSearch
from bmp_cli.core.problem import ROUNDING, Coefficients, Problem
from bmp_cli.core.problem.design import Design

# Beyond this share of the design, holding atoms saves little time and nearly copies A.
LARGEST_SHARE = 1 / 3
MOST_HELD_ENTRIES = 1 << 25  # 256 MB
ALWAYS_HELD = 32  # so few atoms are cheap to hold, whatever their share
SLACK = 1.5  # idle atoms often return, so they stay until the cache is this many times the need
SEARCH_TOLERANCE = 1e-6  # a line search that cuts the slope this much leaves 1e-12 of its gain


class AtomCache:
    """Fetches an atom when it is first needed, and makes a full scan where too many are."""

    def __init__(self, design: Design, dtype: np.dtype[Any]) -> None:
        self._design = design
        self._columns = empty_columns(design, dtype)
        self._slots = np.full(design.shape[1], -1, np.intp)
        (samples, atoms), operator = design.shape, design.operator
        useful = LARGEST_SHARE * atoms
        if operator.storage == "dense":  # a fast transform soon costs less than the held atoms
            useful = min(useful, min(operator.cost, MOST_HELD_ENTRIES) / samples)
        self._capacity = min(operator.working_entries // samples, max(ALWAYS_HELD, useful))

    def combine(self, atoms: Index, values: Array) -> Array:
        """The sum of these distinct atoms, each times its value."""
        if len(atoms) > self._capacity:
            return self._design.forward(full_vector(atoms, values, len(self._slots)))
        slots = self._hold(atoms)
        return self._columns.combine(full_vector(slots, values, len(self._columns)))

    def correlate(self, atoms: Index, values: Array) -> Array:
        """The inner product of each of these atoms with `values`."""
        if len(atoms) > self._capacity:
            return self._design.adjoint(values)[atoms]
        slots = self._hold(atoms)
        return self._columns.correlate(values)[slots]

    def _hold(self, atoms: Index) -> Index:
        slots = self._slots[atoms]
        if slots.min(initial=0) >= 0:
            return slots
        columns, fresh = self._columns, atoms[slots < 0]
        is_crowded = len(columns) + len(fresh) > SLACK * len(atoms) + ALWAYS_HELD
        kept = np.sort(slots[slots >= 0]) if is_crowded else np.arange(len(columns))
        self._slots[columns.index] = -1
        columns.renew(kept, fresh)
        self._slots[columns.index] = np.arange(len(columns))
        return self._slots[atoms]


class Point(NamedTuple):
    """Coefficients with the intercept that suits them best. Its arrays are never changed."""

    coef: Array
    image: Array  # the atoms' part of the fitted values
    offset: Any
    objective: float


class VectorIterate:
    """A current point, the derivatives there, and ways to make other points to try.

    `coef * units` is in the design's coordinates; with `unscaled`, `coef` is the user's own.
    Every point has its best intercept, so solvers see a function of `coef` alone, which is as
    convex and as smooth as the loss.
    """

    point: Point
    objective: float
    is_ill_conditioned = False
    _loss_gradient: Array | None
    _gradient: Array | None

    def __init__(self, problem: Problem, unscaled: bool) -> None:
        design = problem.design
        design.keep_estimates()  # every atom is in use from the start
        self.problem = problem
        self.units: Array = design.scales if unscaled else np.sign(design.scales)
        self.penalty = problem.penalty(np.arange(design.shape[1]))
        if self.penalty is not None:
            self.penalty *= self.units**2
        self._atoms = AtomCache(design, problem.dtype)
        self._search = LineSearch(problem, SEARCH_TOLERANCE)
        self._offset_search = LineSearch(problem, SEARCH_TOLERANCE)
        image = np.zeros(design.rows.count, problem.dtype)
        coef = np.zeros(design.shape[1], problem.dtype)
        self.move_to(Point(coef, image, 0.0, math.nan))
        self.move_to(self.at(coef, image))
        self.first_objective = self.objective
        self._first_gradient_norm = norm(self._slopes())

    @property
    def coef(self) -> Array:
        return self.point.coef

    @property
    def support(self) -> Index:
        return support_of(self.coef)

    @property
    def n_atoms(self) -> int:
        return int(np.count_nonzero(self.coef != 0))

    size = n_atoms

    def coefficients(self) -> Coefficients:
        return self._on_design(self.support, self.coef)

    def fitted(self) -> Array:
        return self.problem.design.rows.with_offset(self.image(self.coef), self.point.offset)

    def residual_within(self, bound: float) -> bool:
        residual_norm = self.problem.objective.residual_norm
        return residual_norm(self._fitted) <= bound and residual_norm(self.fitted()) <= bound

    def is_optimal(self) -> bool:
        """Whether the loss is at its least, but for rounding."""
        problem = self.problem
        if not problem.loss.is_least_at_y:
            is_flat = norm(self._slopes()) <= ROUNDING * self._first_gradient_norm
            return is_flat and not problem.model.ridge
        return not self.objective or problem.is_exact(*self.coefficients()[:2], self._fitted)

    def move_to(self, point: Point) -> None:
        self.point, self.objective = point, point.objective
        self._fitted = self.problem.design.rows.with_offset(point.image, point.offset)
        self._loss_gradient = self._gradient = None

    def gradient(self) -> Array:
        """Over all atoms: one full scan for each point."""
        if self._gradient is None:
            self._gradient = self.units * self.problem.design.adjoint(self._slopes())
            if self.penalty is not None:
                self._gradient += self.penalty * self.coef
        return self._gradient

    def gradient_on(self, atoms: Index) -> Array:
        if self._gradient is not None:
            return self._gradient[atoms]
        gradient: Array = self.units[atoms] * self._atoms.correlate(atoms, self._slopes())
        if self.penalty is not None:
            gradient += self.penalty[atoms] * self.coef[atoms]
        return gradient

    def image(self, coef: Array) -> Array:
        atoms = support_of(coef)
        if not len(atoms):
            return np.zeros_like(self.point.image)
        return self._atoms.combine(atoms, self.units[atoms] * coef[atoms])

    def at(self, coef: Array, image: Array | None = None) -> Point:
        """The point with these coefficients, whose image the caller may already have."""
        image = self.image(coef) if image is None else image
        with np.errstate(all="ignore"):  # a trial too far out is just rejected
            offset = self._best_offset(image)
            fitted = self.problem.design.rows.with_offset(image, offset)
            value = self.problem.objective.value(fitted)
            if self.penalty is not None:
                value += 0.5 * inner(coef, self.penalty * coef)
        return Point(coef, image, offset, value)

    def along(self, change: Array, direction: Array, length: float) -> Point:
        """The point at coef + length * change, where `direction` is the image of `change`."""
        return self.at(self.coef + length * change, self.point.image + length * direction)

    def best_length(self, change: Array, direction: Array, limit: float = math.inf) -> float:
        """The length, up to `limit`, that minimises the objective along `change`."""
        line = Line(self._fitted, direction, inner(self._slopes(), direction), limit=limit)
        return self._search.length(line.with_ridge(self.penalty, self.coef, change))

    def best_on(self, atoms: Index, start: Array) -> Point:
        """The minimiser over these atoms, sought from their coefficients in `start`."""
        problem, point = self.problem, self._on_design(atoms, start)
        fit: Fit | ConjugateFit
        if suits_conjugate(problem, len(atoms)):
            fit = ConjugateFit(problem, point)
        else:
            (fit := self._fit).load(point)
        fit.refit()
        support, values, _ = fit.coefficients()
        coef = full_vector(support, values / self.units[support], len(start))
        return self.at(coef, problem.design.rows.centre(fit.fitted()))

    def curvatures(self, atoms: Index) -> Array:
        """Along each atom: exact for least squares, else as the last line search found it."""
        of_loss = 1.0 if self.problem.objective.is_quadratic else self._search.curvature
        curvatures: Array = of_loss * self.units[atoms] ** 2
        return curvatures if self.penalty is None else curvatures + self.penalty[atoms]

    def natural_step(self) -> float:
        """The multiple of the gradient that would minimise along one atom of typical norm."""
        if self.problem.objective.is_quadratic:
            return self._inverse_square_norm / (1 + (self.problem.model.ridge or 0))
        # A global bound on the curvature, where there is one, is far too high in the flat parts of
        # a loss, so it is measured along the steepest atom.
        gradient = self.gradient()
        atom = largest(np.abs(gradient), 1)
        slope, unit = gradient[atom].item(), self.units[atom].item()
        if not slope:
            return 0.0
        change = full_vector(atom, np.array([-math.copysign(1.0, slope)]), len(gradient))
        length = self.best_length(change, self.image(change))
        return float(length / abs(slope) * unit**2 * self._inverse_square_norm)

    @cached_property
    def _inverse_square_norm(self) -> float:
        total = inner(self.units, self.units)
        return int(np.count_nonzero(self.units)) / total if total else 0.0

    @cached_property
    def _fit(self) -> Fit:
        return new_fit(self.problem)

    def _on_design(self, atoms: Index, coef: Array) -> Coefficients:
        return Coefficients(atoms, self.units[atoms] * coef[atoms], self.point.offset)

    def _slopes(self) -> Array:
        """The loss's gradient in the fitted values."""
        if self._loss_gradient is None:
            self._loss_gradient = self.problem.objective.gradient(self._fitted)
        return self._loss_gradient

    def _best_offset(self, image: Array) -> Any:
        offset, constant = self.point.offset, self.problem.design.rows.constant
        if constant is None or self.problem.objective.is_quadratic:
            return offset  # y and the atoms are centred, so least squares needs none
        fitted = image + offset * constant
        gradient = self.problem.objective.gradient(fitted)
        return offset + self._offset_search.offset_move(fitted, gradient, constant)
