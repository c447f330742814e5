"""MRI: a picture times each coil's sensitivity, and then its centred orthonormal spectrum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from bmp_cli.core.arrays import Array, squared
from bmp_cli.core.grids import Shape, shape_text
from bmp_cli.core.operators.base import VectorTransform, transform_cost
from bmp_cli.core.operators.coils import estimated_maps
from bmp_cli.core.operators.spec import BuiltIn, Shapes, stated_sides
from bmp_cli.core.threads import available_threads
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError

USAGE = "mri[:ROWSxCOLUMNS]"
ACCURACY = 1e-6  # of a non-uniform transform, far below any scanner's noise
DENSITY_STEPS = 10
CORNERS = 0.8  # with this share of the energy there, frequency 0 is not in the middle


class Cartesian(VectorTransform):
    """`fftshift(fftn(ifftshift(x)))`, whose shifts are made by phases, as that saves copies."""

    dtype = np.dtype(complex)
    grid: Shape
    is_storable = False

    def __init__(self, maps: Array, has_coils_last: bool = False) -> None:
        super().__init__(maps.size, maps[0].size)
        self.grid, self._axis = maps.shape[1:], -1 if has_coils_last else 0
        turns = [np.arange(side) * (side // 2) % side / side for side in self.grid]
        ramp = np.exp(2j * np.pi * np.add.outer(*turns))
        factors = maps * ramp, ramp / ramp[self.grid[0] // 2, self.grid[1] // 2]
        self._factors = *factors, *(each.conj() for each in factors)
        self._single_factors = [each.astype(np.complex64) for each in self._factors]
        self._spectra = np.moveaxis(maps, 0, self._axis).shape

    def measure(self, coef: Array) -> Array:
        from scipy import fft

        maps, ramp = self._factors_for(coef)[:2]
        pictures = maps * coef.reshape(self.grid)
        spectra: Array = fft.fft2(pictures, None, (1, 2), "ortho", True, available_threads())
        spectra *= ramp
        return np.moveaxis(spectra, 0, self._axis)

    def project_back(self, samples: Array) -> Array:
        from scipy import fft

        maps, ramp = self._factors_for(samples)[2:]
        spectra = np.moveaxis(samples.reshape(self._spectra), self._axis, 0) * ramp
        pictures = fft.ifft2(spectra, None, (1, 2), "ortho", True, available_threads())
        picture: Array = np.einsum("cij,cij->ij", maps, pictures)
        return picture

    def _factors_for(self, values: Array) -> Sequence[Array]:
        """Single precision stays so, and takes half the time."""
        return self._single_factors if values.dtype == np.complex64 else self._factors


class NonCartesian(VectorTransform):
    """The same sum, at the frequencies of a trajectory."""

    dtype = np.dtype(complex)
    grid: Shape
    is_storable = False

    def __init__(self, maps: Array, points: Array, has_coils_last: bool = False) -> None:
        import finufft

        super().__init__(len(maps) * len(points), maps[0].size)
        self.grid, self.cost = maps.shape[1:], 4 * transform_cost(maps.size)
        self._maps = np.ascontiguousarray(maps / math.sqrt(self.shape[1]), complex)
        self._conjugates = self._maps.conj()
        # It would print a warning for more threads than physical cores.
        settings: dict[str, Any] = {"nthreads": available_threads(), "showwarn": 0}
        self._plans = [
            finufft.Plan(kind, self.grid, len(maps), ACCURACY, sign, upsampfac=1.25, **settings)
            for kind, sign in ((2, -1), (1, 1))
        ]
        for plan in self._plans:
            plan.setpts(*np.ascontiguousarray((2 * np.pi * points / self.grid).T))
        self._order: Literal["C", "F"] = "F" if has_coils_last else "C"
        self.density_weights = np.tile(_density_weights(points), (len(maps), 1)).ravel(self._order)

    def measure(self, coef: Array) -> Array:
        samples: Array = self._plans[0].execute(self._maps * coef.reshape(self.grid))
        return samples.ravel(self._order)

    def project_back(self, samples: Array) -> Array:
        picture: Array = np.einsum("cij,cij->ij", self._conjugates, self.by_coil(samples))
        return picture

    def by_coil(self, samples: Array) -> Array:
        rows = samples.reshape(len(self._maps), -1, order=self._order)
        pictures: Array = self._plans[1].execute(np.ascontiguousarray(rows, complex))
        return pictures


def _density_weights(points: Array) -> Array:
    """Under them, the samples around each point of the grid add up to 1 (Pipe and Menon, 1999)."""
    corners = np.floor(points)
    near = corners[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]
    shares = np.prod(1 - np.abs(near - points[:, None]), axis=2)
    cells = np.unique(near @ [1, 1j], return_inverse=True)[1].reshape(shares.shape)
    weights = np.ones(len(points))
    for _ in range(DENSITY_STEPS):
        totals = np.bincount(cells.ravel(), (shares * weights[:, None]).ravel())
        weights /= np.maximum(np.sum(shares * totals[cells], axis=1), 1e-300)
    return np.minimum(weights, 1)


def _coils(keywords: Mapping[str, Any]) -> Any:
    """The maps, "none", or "auto"."""
    coils = keywords.get("coils")
    if not isinstance(coils, str):
        return "auto" if coils is None else coils
    if coils.lower() not in ("auto", "none"):
        raise InputError(f"`coils` takes maps, auto or none, not {coils!r}.")
    return coils.lower()


def _shapes(keywords: Mapping[str, Any], y: Shape) -> Shapes:
    coils, stated = _coils(keywords), stated_sides(keywords["A"], USAGE)
    maps = None if isinstance(coils, str) else np.shape(coils)
    has_coils = maps is not None or coils == "auto"
    if (trajectory := _trajectory(keywords)) is not None and _follow(y, trajectory):
        x = stated or (maps and maps[:2]) or _covered_grid(trajectory)
        shapes, expected = Shapes(x, y), (*x, y[-1])
    elif trajectory is not None:
        path = trajectory.shape
        lead = y[: len(y) - len(path) + 1]
        if path[-1:] != (2,) or y[len(lead) :] != path[:-1] or len(lead) > 1 + has_coils:
            raise InputError(
                f"`trajectory` has the shape {path} and `y` has {y}. The trajectory needs two "
                "frequencies along its last axis, and `y` its other axes, after any coils."
            )
        count = len(lead) - (has_coils and bool(lead))
        x = stated or (maps and maps[-2:]) or _covered_grid(trajectory)
        shapes, expected = Shapes(x, y[count:], y[:count]), (*lead[count:], *x)
    elif not 2 <= len(y) <= 3 + has_coils:
        raise InputError(
            f"Under mri, `y` is rows x columns, after any slices and coils, but its shape is {y}."
        )
    else:
        count = len(y) - 2 - (has_coils and len(y) > 2)
        own = expected = y[count:]
        x = own[:2] if _has_coils_last(own, stated) else own[-2:]
        shapes = Shapes(x, own, y[:count])
    if stated not in (None, shapes.x):
        raise InputError(
            f"`A` is for a picture of {shape_text(stated or ())}, but `y` has the shape {y}."
        )
    if maps not in (None, expected, shapes.slices + expected):
        raise InputError(f"`coils` has the shape {maps}, but `y` has {y}, which needs {expected}.")
    return shapes


def _trajectory(keywords: Mapping[str, Any]) -> Array | None:
    """BART's has three frequencies along its first axis, of which the last is 0."""
    if keywords.get("trajectory") is None:
        return None
    points = as_numbers(keywords["trajectory"], "trajectory")
    is_first = points.shape[-1] != 2 and points.ndim > 1 and not points[2:].any()
    return np.moveaxis(points[:2], 0, -1) if is_first and len(points) in (2, 3) else points


def _follow(y: Shape, trajectory: Array) -> bool:
    """Whether the coils come after the trajectory's axes."""
    return y[:-1] == trajectory.shape[:-1] != y[1:] and trajectory.shape[-1] == 2


def _has_coils_last(y: Shape, x: Shape | None) -> bool:
    if len(y) != 3:
        return False
    return y[1:] != x if x in (y[:2], y[1:]) and y[:2] != y[1:] else y[2] < y[0]


def _covered_grid(trajectory: Array) -> Shape:
    side = 2 * math.ceil(np.abs(_points(trajectory)).max() - 1e-6)
    if side < 8:
        raise InputError("`trajectory` must be in cycles per field of view, from -N/2 to N/2.")
    return side, side


def _points(points: Array) -> Array:
    require_finite(points, "trajectory")
    if points.dtype.kind == "c" and points.imag.any():  # BART stores every array as complex
        raise InputError("`trajectory` must be real, with two frequencies along its last axis.")
    return points.real.reshape(-1, 2)


def _require_centred(spectra: Array) -> None:
    is_low = np.ix_(*(np.abs(np.fft.fftfreq(side)) < 1 / 8 for side in spectra.shape[1:]))
    energies = squared(spectra).sum(axis=0)
    if energies[is_low].sum() > CORNERS * energies.sum() and energies.size > 64:
        raise InputError("`y` is largest in its corners. Centre it, as with numpy.fft.fftshift.")


def _build(keywords: Mapping[str, Any], x: Shape) -> VectorTransform:
    from scipy import fft

    coils, trajectory = _coils(keywords), _trajectory(keywords)
    y = as_numbers(keywords["y"], "y")
    if (weights := keywords.get("weights")) is not None:
        y = np.where(weights, y, 0)
    require_finite(y, "y")
    is_last = _has_coils_last(y.shape, x) if trajectory is None else _follow(y.shape, trajectory)
    if not isinstance(coils, str):
        require_finite(maps := as_numbers(coils, "coils"), "coils")
        maps = np.moveaxis(maps, -1, 0) if is_last else maps.reshape(-1, *x)
    if trajectory is None:
        _require_centred(spectra := np.moveaxis(y, -1, 0) if is_last else y.reshape(-1, *x))
        if isinstance(coils, str):
            maps = estimated_maps(spectra)
        return Cartesian(maps, is_last)
    points = _points(trajectory)
    if (np.abs(points) > np.divide(x, 2) + 1).any() or np.abs(points).max() < min(x) / 8:
        raise InputError(
            f"`trajectory` reaches {np.abs(points).max():.3g}, but for a picture of "
            f"{shape_text(x)} it must be in cycles per field of view, up to {max(x) // 2}."
        )
    if isinstance(coils, str):
        bare = NonCartesian(np.ones((y.size // len(points), *x)), points, is_last)
        pictures = fft.ifftshift(bare.by_coil(y.ravel() * bare.density_weights), (1, 2))
        maps = estimated_maps(fft.fftshift(fft.fft2(pictures), (1, 2)))
    return NonCartesian(maps, points, is_last)


MRI = BuiltIn(
    name="mri",
    usage=USAGE,
    summary="MRI: y is centred k-space, with --coils and any --trajectory",
    build=_build,
    shapes=_shapes,
    options=("coils", "trajectory"),
    taken=lambda keywords: np.asarray(keywords["y"]) != 0,
)
