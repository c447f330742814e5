"""The kernel refuses arrays that it would read out of bounds."""

import numpy as np
import pytest

from bmp_cli import BMP
from bmp_cli.core import kernel
from bmp_cli.core.iterates.quadratic import ColumnHessian, Penalty
from bmp_cli.run import Stop
from bmp_cli.strategies.native import settings_for

A, ones = np.random.default_rng(0).standard_normal((6, 4)), np.ones
SETTINGS = settings_for(BMP(oracle="gain"), Stop(sparsity=2), False, False)
CLOCK = kernel.polling(bool)
PENALTY = Penalty.of(ones(4), ones(4), np.array([0, 1, 1, 2]), False)
COLUMNS = ColumnHessian(ones(4), np.int32([0, 1, 2, 5]), np.arange(5), ones(6), None, None, ones(4))
CALLS = {
    "pursue": [A, ones(6), ones(6), SETTINGS, 1, False, CLOCK],
    "prepare": [A, ones(6), SETTINGS, 1, True],
    "code": [A, ones((6, 3)), ones((6, 3)), SETTINGS, 1, CLOCK],
    "moments": [A, ones(6), ones(5), ones(6), np.arange(6), 1, CLOCK],
    "minimise_on_faces": [A.T @ A, ones(4), ones(4), ones(4), False, CLOCK],
    "descend on a matrix": [A.T @ A, ones((4, 2)), ones((4, 2)), PENALTY, 5, CLOCK],
    "descend on columns": [COLUMNS, ones((4, 1)), ones((4, 1)), PENALTY, 5, CLOCK],
}


def spoilt(value):
    if isinstance(value, tuple) and hasattr(value, "_make"):
        yield value[:-1]
        for at, part in enumerate(value):
            yield from (value._make([*value[:at], bad, *value[at + 1 :]]) for bad in spoilt(part))
    elif isinstance(value, np.ndarray):
        yield value.astype(np.int8)
        yield value + 6 if value.dtype.kind == "i" else value[:-1]
        if value.dtype.kind == "i":
            yield value - 1


@pytest.mark.parametrize("name", CALLS)
def test_each_wrong_shape_type_or_index_is_refused(build, name):
    function, arguments = getattr(build, name.split()[0]), CALLS[name]
    function(*arguments)
    for at, value in enumerate(arguments):
        for bad in spoilt(value):
            with pytest.raises((ValueError, TypeError, RuntimeError)):
                function(*arguments[:at], bad, *arguments[at + 1 :])


def test_a_dictionary_takes_only_signals_of_its_own_length_and_type(build):
    dictionary = build.prepare(*CALLS["prepare"])
    for signals in ones((5, 3)), ones((6, 3), complex):
        with pytest.raises(ValueError, match="wrong"):
            build.code(dictionary, signals, None, SETTINGS, 1, CLOCK)
