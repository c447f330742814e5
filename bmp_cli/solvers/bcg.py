"""Blended Conditional Gradients (Braun, Pokutta, Tu and Wright, 2019)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_cli.core.arrays import Array, inner
from bmp_cli.core.iterates.vector import VectorIterate
from bmp_cli.core.validation import require_number
from bmp_cli.solvers.base import Step
from bmp_cli.solvers.l1 import L1Solver, steepest_vertex, toward_vertex


@dataclass(frozen=True)
class BCG(L1Solver):
    """Blends descent on the weights of the active vertices with lazily chosen new vertices.

    K: how much weaker than the gap estimate a new vertex may be.
    """

    K: float = 2.0

    name = "bcg"
    summary = "Blended Conditional Gradients on the l1 ball"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("K", self.K, at_least=1)

    def steps(self, iterate: VectorIterate) -> Iterator[Step]:
        if self.has_converged(iterate):
            return
        hull = Hull(iterate, self.bound)
        estimate = self.gap(iterate) / 2  # the paper's Phi
        while True:
            before, slopes = iterate.objective, hull.slopes()
            best = int(slopes.argmin())
            if slopes.max() - slopes[best] >= estimate:
                kind = hull.descend(slopes)
            elif (inner(hull.weights, slopes) - slopes[best]) * self.K >= estimate:
                kind = hull.approach(hull.atoms.item(best), hull.signs.item(best))
            elif self.has_converged(iterate):  # the first need for a full scan
                return
            elif self.gap(iterate) * self.K >= estimate:
                kind = hull.approach(*steepest_vertex(iterate.gradient()))
            else:
                kind, estimate = "dual", estimate / 2
            yield kind, estimate
            if kind in ("constrained", "full") and not iterate.objective < before:
                return


class Hull:
    """The iterate as a convex combination of vertices, each `radius` times a signed atom."""

    def __init__(self, iterate: VectorIterate, radius: float) -> None:
        self._iterate, self._radius = iterate, radius
        # Weight that the start leaves over goes evenly to the best vertex and its opposite.
        steepest = steepest_vertex(iterate.gradient())[0]
        self.atoms = np.union1d(iterate.support, [steepest])
        values = iterate.coef[self.atoms] / radius
        spare = max(0.0, 1 - float(np.abs(values).sum())) / 2 * (self.atoms == steepest)
        self.signs: Array = np.repeat([1.0, -1.0], len(values))
        self.atoms = np.tile(self.atoms, 2)
        self._reweigh(np.maximum(self.signs * np.tile(values, 2), 0) + np.tile(spare, 2))

    def slopes(self) -> Array:
        """The gradient's inner product with each vertex."""
        slopes: Array = self._radius * self.signs * self._iterate.gradient_on(self.atoms)
        return slopes

    def descend(self, slopes: Array) -> str:
        """Move weight downhill: until a vertex has none, if that is no worse than staying."""
        iterate = self._iterate
        flow = slopes - slopes.min()  # two stages keep the sum at 0 where slopes nearly agree
        flow = flow / flow.max()
        flow -= flow.mean()
        blocking = int((flow / self.weights).argmax())
        length = self.weights.item(blocking) / flow.item(blocking)
        change = np.bincount(self.atoms, -self._radius * self.signs * flow, len(iterate.coef))
        direction = iterate.image(change)
        coef = iterate.coef + length * change
        if np.count_nonzero(self.atoms == self.atoms[blocking]) == 1:
            coef[self.atoms[blocking]] = 0
        edge = iterate.at(coef, iterate.point.image + length * direction)
        if edge.objective <= iterate.objective:
            iterate.move_to(edge)
            weights = self.weights - length * flow
            weights[blocking] = 0
            self._reweigh(weights)
            return "drop"
        length = iterate.best_length(change, direction, limit=length)
        iterate.move_to(iterate.along(change, direction, length))
        self._reweigh(self.weights - length * flow)
        return "constrained"

    def approach(self, atom: int, sign: float) -> str:
        """A Frank-Wolfe step toward this vertex, which becomes active."""
        point, share = toward_vertex(self._iterate, atom, sign * self._radius)
        self._iterate.move_to(point)
        weights = (1 - share) * self.weights
        if (is_vertex := (self.atoms == atom) & (self.signs == sign)).any():
            weights[is_vertex] += share
        else:
            self.atoms, self.signs = np.append(self.atoms, atom), np.append(self.signs, sign)
            weights = np.append(weights, share)
        self._reweigh(weights)
        return "full"

    def _reweigh(self, weights: Array) -> None:
        stays = weights > 0
        self.atoms, self.signs, self.weights = self.atoms[stays], self.signs[stays], weights[stays]
