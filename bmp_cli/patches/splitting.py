"""A picture or a sound from any measurements, by ADMM with shrinking in place of a prior.

Each round fits the data near the last answer, and shrinks that fit (Venkatakrishnan, Bouman and
Wohlberg, 2013). The level of shrinking falls until held-out samples are predicted best.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, inner, squared
from bmp_cli.core.operators import Operator
from bmp_cli.core.operators.least_squares import conjugate_gradients
from bmp_cli.patches.gaps import blended_with_smooth, nearest_fill, smooth_fill
from bmp_cli.patches.pictures import Pictures, usual_side
from bmp_cli.patches.sounds import Sounds

PENALTY = 0.6  # times the mean eigenvalue of A'A
FIRST_LEVEL, LAST_LEVEL, FALL = 0.6, 0.002, 0.88  # shares of the answer's spread, and of the last
HELD_OUT, LARGEST = 0.04, 0.1  # shares of the samples; the largest carry too much to be held out
PATIENCE, FEWEST_ROUNDS = 4, 16  # rounds that predict no better, and rounds in all
FINE_ROUNDS, FINE_LEVELS = 12, (1.8, 1.1)  # times the level that predicted best
FINE_SPACING = 0.75  # over many rounds, fewer groups do as well
PLATEAU = 1.02  # times the least held-out error, which so few samples cannot tell from it
MOST_STEPS, ACCURACY = 8, 0.3  # of conjugate gradients in a round; the share of the slope left
FIRST_ACCURACY = 1e-4  # with no penalty, further steps would follow rounding into unseen directions
# A tone stands far above a sound's spread, so filling its gaps starts higher. It keeps to the data.
SOUND_LEVELS, SOUND_ROUNDS, SOUND_PENALTY = (20.0, 0.02), 64, 0.02


@dataclass(frozen=True)
class Measurements:
    """Of values that lie on `grid`, with any colours along one more axis."""

    operator: Operator | None  # None for the samples themselves
    grid: tuple[int, ...]
    y: Array  # a column for each colour
    weights: Array  # likewise
    sides: Array | None = None  # 1 or -1 where y is only a lower or an upper bound
    is_nonnegative: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an answer."""
        return *self.grid, self.y.shape[1]

    def forward(self, x: Array) -> Array:
        columns = x.reshape(-1, x.shape[-1])
        return columns if self.operator is None else self.operator.forward(columns)

    def back(self, samples: Array) -> Array:
        """A' W."""
        samples = self.weights * samples
        columns = samples if self.operator is None else self.operator.adjoint(samples)
        return columns.reshape(*self.grid, -1)

    def residual(self, x: Array) -> Array:
        residual: Array = self.y - self.forward(x)
        return residual if self.sides is None else np.where(residual * self.sides < 0, 0, residual)

    def allowed(self, x: Array) -> Array:
        x = np.maximum(x, 0) if self.is_nonnegative else x
        field = None if self.operator is None else self.operator.field_of_view
        return x if field is None else x * field[..., None]


class State(NamedTuple):
    level: float
    fit: Array  # to the data
    answer: Array  # that fit, shrunk
    dual: Array


class Splitting:
    def __init__(
        self, data: Measurements, shrinker: Pictures | Sounds, penalty: float = PENALTY
    ) -> None:
        self.data, self.shrinker = data, shrinker
        probe = np.random.default_rng(0).standard_normal(data.shape)
        energy = float(np.sum(data.weights * squared(data.forward(probe))))
        self._penalty, self._turns = penalty * energy / probe.size, count()

    def start(self) -> State:
        data, shape, gain = self.data, self.data.shape, 0
        zeros = np.zeros(shape, data.y.dtype)
        if len(data.grid) > 1 and (data.operator is None or data.operator.is_local):
            gain = data.forward(zeros + 1).reshape(shape)[*np.array(shape) // 2]
        # If no filter has taken its mean away, y is itself a picture.
        if abs(gain) ** 2 * data.weights.max() > self._penalty:
            fill = nearest_fill if data.operator else smooth_fill
            x = fill(data.y.reshape(shape), data.weights.reshape(shape) > 0) / gain
        else:
            x = self._fitted(zeros, zeros, 0.0)
        return State(FIRST_LEVEL * float(np.std(x)), x, x, np.zeros_like(x))

    def step(self, state: State, level: float, is_fine: bool = False) -> State:
        _, fit, answer, dual = state
        fit = self._fitted(fit, answer - dual, self._penalty)
        if is_fine:
            answer = self.shrinker.fine(fit + dual, answer, level, next(self._turns))
        else:
            answer = self.shrinker.rough(fit + dual, level, next(self._turns))
        answer = self.data.allowed(answer).astype(fit.dtype, copy=False)
        return State(level, fit, answer, dual + fit - answer)

    def _fitted(self, start: Array, near: Array, penalty: float) -> Array:
        """The least of the weighted squares plus `penalty` times the squared distance to `near`."""
        data = self.data
        if data.operator is None:
            weights = data.weights.reshape(near.shape)
            return near + data.back(data.residual(near)) / np.maximum(weights + penalty, 1e-300)
        slope = data.back(data.residual(start)) + penalty * (near - start)
        return start + conjugate_gradients(
            lambda x: data.back(data.forward(x)) + penalty * x,
            slope,
            MOST_STEPS,
            ACCURACY if penalty else FIRST_ACCURACY,
        )


def picture_from(data: Measurements, should_stop: Callable[[], bool]) -> Array:
    operator, is_held = data.operator, _held_out(data)
    sides = [usual_side(data.grid)]
    if operator and operator.dtype.kind != "c" and not operator.is_local:
        sides = sorted({*sides, 4})  # as in tomography, where small patches often do better
    trials = [(*_descent(data, is_held, Pictures(side), should_stop), side) for side in sides]
    _, state, side = min(trials, key=lambda trial: trial[0])
    rough = state.answer
    splitting = Splitting(data, Pictures(side, FINE_SPACING))
    for level in (state.level * np.geomspace(*FINE_LEVELS, FINE_ROUNDS)).tolist():
        if level and not should_stop():
            state = splitting.step(state, level, is_fine=True)
    if operator is not None or data.sides is not None or should_stop():
        return state.answer
    samples = (each.reshape(rough.shape) for each in (data.y, data.weights > 0, is_held))
    return data.allowed(blended_with_smooth(state.answer, rough, *samples))


def _descent(
    data: Measurements, is_held: Array, shrinker: Pictures | Sounds, should_stop: Callable[[], bool]
) -> tuple[float, State]:
    """The least held-out error, and its state at the middle of the levels that do about as well."""
    splitting = Splitting(replace(data, weights=data.weights * ~is_held), shrinker)
    best = state = splitting.start()
    last, levels, errors = state.level * LAST_LEVEL / FIRST_LEVEL, [], []
    while state.level > last:
        state = splitting.step(state, FALL * state.level)
        levels.append(state.level)
        errors.append(inner(data.weights[is_held], squared(data.residual(state.answer)[is_held])))
        best = state if errors[-1] <= min(errors) else best
        is_past = len(errors) - np.argmin(errors) > PATIENCE and len(errors) >= FEWEST_ROUNDS
        if is_past or should_stop():
            break
    if not errors:
        return 0.0, best
    plateau = np.array(levels)[np.array(errors) <= PLATEAU * min(errors)]
    return min(errors), best._replace(level=math.sqrt(plateau[0] * plateau[-1]))


def sound_from(data: Measurements, frames: Sounds, should_stop: Callable[[], bool]) -> Array:
    if data.operator is not None:
        return _descent(data, _held_out(data), frames, should_stop)[1].answer
    splitting = Splitting(data, frames, SOUND_PENALTY)  # single samples say nothing of a gap
    state = splitting.start()
    for level in np.std(state.answer) * np.geomspace(*SOUND_LEVELS, SOUND_ROUNDS):
        if level and not should_stop():
            state = splitting.step(state, level)
    return state.fit


def _held_out(data: Measurements) -> Array:
    is_held = np.random.default_rng(0).random((len(data.y), 1)) < HELD_OUT
    is_held = is_held & (data.weights > 0) & (data.sides is None or data.sides == 0)
    if data.operator is not None and data.operator.dtype.kind == "c":
        sizes = np.abs(data.y)
        is_held &= sizes < np.quantile(sizes[data.weights > 0], 1 - LARGEST)
    return is_held
