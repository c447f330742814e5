"""Every built-in dictionary against a matrix built without it."""

import pickle
import subprocess
import sys
import warnings
from functools import cache

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft

from bmp_cli.core.dictionaries import DICTIONARIES, build_dictionary, is_dictionary_spec
from bmp_cli.core.dictionaries.dct import Cosines
from bmp_cli.errors import InputError


def cosines(length, count):
    phases = np.outer(2 * np.arange(length) + 1, np.arange(count))
    matrix = np.where(phases % (2 * count) == count, 0, np.cos(np.pi * phases / (2 * count)))
    return matrix / np.linalg.norm(matrix, axis=0)


def exponentials(length, count):
    return np.exp(2j * np.pi * np.outer(range(length), range(count)) / count) / np.sqrt(length)


def wavelets(family, level, shape, padded=None):
    """Row t of the matrix is the analysis of a spike at sample t."""
    spikes = np.eye(np.prod(shape)).reshape(-1, *shape)
    spikes = np.pad(spikes, [(0, 0), *((0, gap) for gap in np.subtract(padded or shape, shape))])
    with warnings.catch_warnings(action="ignore"):  # about deep levels
        if len(shape) == 1:
            return np.hstack(pywt.wavedec(spikes, family, "periodization", level))
        smooth, *details = pywt.wavedec2(spikes, family, "periodization", level)
    bands = [smooth, *(band for triple in details for band in triple)]
    return np.hstack([band.reshape(len(spikes), -1) for band in bands])


MATRICES = {
    ("identity", 7): lambda: np.eye(7),
    ("dct", 1): lambda: np.eye(1),
    ("dct", 16): lambda: fft.idct(np.eye(16), axis=0, norm="ortho"),
    ("dct", 45): lambda: cosines(45, 45),
    ("dct:4", 15): lambda: cosines(15, 60),
    ("DCT:Oversample=1.5", 10): lambda: cosines(10, 15),
    ("dct:1000", 3): lambda: cosines(3, 3000),
    ("dct:shape=9x5", 45): lambda: np.kron(cosines(9, 9), cosines(5, 5)),
    ("dct:4x3:2", 12): lambda: np.kron(cosines(4, 8), cosines(3, 6)),
    ("dct:oversample=1x3:4X5", 20): lambda: np.kron(cosines(4, 4), cosines(5, 15)),
    ("fourier", 15): lambda: fft.ifft(np.eye(15), axis=0, norm="ortho"),
    ("fourier:3", 8): lambda: exponentials(8, 24),
    ("fourier:3x4", 12): lambda: np.kron(exponentials(3, 3), exponentials(4, 4)),
    ("fourier:2:3x4", 12): lambda: np.kron(exponentials(3, 6), exponentials(4, 8)),
    ("wavelet:haar", 1): lambda: wavelets("haar", 1, (1,), (2,)),
    ("wavelet:haar", 37): lambda: wavelets("haar", 5, (37,), (64,)),
    ("wavelet:db4", 256): lambda: wavelets("db4", 5, (256,)),
    ("wavelet:db4", 5): lambda: wavelets("db4", 1, (5,), (6,)),
    ("wavelet:db4:5", 32): lambda: wavelets("db4", 5, (32,)),
    ("wavelet:SYM5:level=3", 101): lambda: wavelets("sym5", 3, (101,), (104,)),
    ("wavelet:coif2:2:1x50", 50): lambda: wavelets("coif2", 2, (50,), (52,)),
    ("wavelet:dmey:2", 280): lambda: wavelets("dmey", 2, (280,)),
    ("wavelet:haar:8x16", 128): lambda: wavelets("haar", 3, (8, 16)),
    ("wavelet:db2:19x7:2", 133): lambda: wavelets("db2", 2, (19, 7), (20, 8)),
    ("dct + identity", 9): lambda: np.hstack([cosines(9, 9), np.eye(9)]),
    ("identity+fourier:2", 6): lambda: np.hstack([np.eye(6), exponentials(6, 12)]),
    ("dct+wavelet:haar:4x4", 16): lambda: np.hstack(
        [np.kron(cosines(4, 4), cosines(4, 4)), wavelets("haar", 2, (4, 4))]
    ),
}


@cache
def operator_and_matrix(case):
    return build_dictionary(*case), MATRICES[case]()


@pytest.fixture(params=MATRICES, ids=str)
def pair(request):
    return operator_and_matrix(request.param)


def read_only_noise(rng, shape, dtype):
    values = rng.standard_normal(shape)
    if dtype is complex:
        values = values + 1j * rng.standard_normal(shape)
    values.flags.writeable = False
    return values


def test_products(pair):
    operator, matrix = pair
    assert (operator.shape, operator.dtype) == (matrix.shape, matrix.dtype)
    rng = np.random.default_rng(0)
    for signals, dtype in [((), float), ((), complex), ((3,), float), ((1,), complex)]:
        r, c = (read_only_noise(rng, (length, *signals), dtype) for length in matrix.shape)
        assert_allclose(operator.forward(c), matrix @ c, atol=1e-10, strict=True)
        assert_allclose(operator.adjoint(r), matrix.conj().T @ r, atol=1e-10, strict=True)
        assert_allclose(np.vdot(r, operator.forward(c)), np.vdot(operator.adjoint(r), c))


def test_columns_of_a_pickled_copy(pair):
    operator, matrix = pair
    operator = pickle.loads(pickle.dumps(operator))
    index = np.random.default_rng(1).integers(matrix.shape[1], size=40)
    assert_allclose(operator.dense_columns(index), matrix.T[index], atol=1e-12, strict=True)
    assert operator.dense_columns(index[:0]).shape == (0, len(matrix))


def test_norms_are_accurate_relative_to_themselves(pair):
    """With no absolute tolerance, a hidden atom must get exactly 0."""
    operator, matrix = pair
    rng, t = np.random.default_rng(2), np.arange(len(matrix))
    squares, middle = np.abs(matrix) ** 2, t == len(t) // 2
    assert_allclose(operator.squared_norms(None), squares.sum(axis=0), rtol=1e-9)
    masks = [rng.random(len(t)) < 0.5, t < len(t) / 4, t % 3 == 1, middle, t == 0, t < 0]
    graded = [rng.random(len(t)), middle + 1e-30, 10 ** rng.uniform(-40, 40, len(t))]
    for weights in masks + graded:
        weights = weights.astype(float)
        weights.flags.writeable = False
        assert_allclose(operator.squared_norms(weights), weights @ squares, rtol=1e-9)


@pytest.mark.parametrize("family", ["db38", "sym20", "coif17", "sym3"])
def test_long_filters_give_orthonormal_bases(family):
    atoms = build_dictionary(f"wavelet:{family}:3", 64).columns(np.arange(64))
    assert_allclose(atoms @ atoms.T, np.eye(64), atol=1e-9)


def test_one_huge_weight_does_not_cost_a_sum_per_atom(monkeypatch):
    length, entries, values = 3**9, [], Cosines.values

    def counted(self, frequencies, samples):
        entries.append(len(frequencies) * len(samples))
        return values(self, frequencies, samples)

    monkeypatch.setattr(Cosines, "values", counted)
    weights = np.ones(length)
    weights[length // 2] = 1e20  # where every odd cosine is zero
    assert_allclose(build_dictionary("dct", length).squared_norms(weights)[1::2], 1, rtol=1e-9)
    assert sum(entries) <= length


@pytest.mark.parametrize("spec", ["dct", "fourier", "wavelet:db2", "dct+identity"])
def test_long_atoms_are_not_to_be_stored(spec):
    assert build_dictionary(spec, 2**15).storage == "dense"
    operator = build_dictionary(spec, 2**15 + 1)
    assert operator.storage == "implicit"
    assert operator.shape[1] < operator.cost < 100 * operator.shape[1]


@pytest.mark.parametrize("spec", ["dct:2", "fourier", "wavelet:db2"])
def test_integers_and_single_precision_are_computed_in_double(spec):
    operator, signal = build_dictionary(spec, 12), np.arange(12.0)
    for dtype in (int, np.float32):
        assert_array_equal(operator.adjoint(signal.astype(dtype)), operator.adjoint(signal))


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("", "a name is missing"),
        ("dct+", "a name is missing"),
        ("dct+gabor", "no built-in is called 'gabor'. Choose from identity, dct"),
        ("dct:", "a value is missing"),
        ("dct:0.5", "at least 1"),
        ("dct:nan", "at least 1"),
        ("dct:fine", "at least 1"),
        ("fourier:inf", "too many"),
        ("dct:2:3", r"'3' is not understood. Write dct\["),
        ("dct:2:oversample=3", "oversample is given twice"),
        ("dct:level=2", "'level=2' is not understood"),
        ("dct:oversample=2x2", "does not fit a 1-D signal"),
        ("dct:8x9", "holds 72 samples, but the signal has 64"),
        ("dct:4x4x2x2", "not a shape"),
        ("dct:8x", "not a shape"),
        ("identity:2", "not understood"),
        ("wavelet", "family is missing"),
        ("wavelet:db99", "no wavelet family is called 'db99'"),
        ("wavelet:bior2.2", "not an orthogonal wavelet. Choose haar"),
        ("wavelet:morl", "not an orthogonal wavelet"),
        ("wavelet:db4:0", "from 1 to 6"),
        ("wavelet:db4:7", "from 1 to 6"),
        ("wavelet:db4:2.5", "whole number"),
        ("wavelet:haar:4:8x8", "from 1 to 3"),
    ],
)
def test_bad_specs(spec, words):
    with pytest.raises(InputError, match=f"`dictionary`.*{words}"):
        build_dictionary(spec, 64)


def test_specs_are_told_from_file_names():
    assert all(map(is_dictionary_spec, [*DICTIONARIES, "DCT+x", "wavelet:bad"]))
    assert not any(map(is_dictionary_spec, ["", "dct.npy", "./dct", "dct.h5:D", "D.npz:dct"]))


def test_the_registry_imports_no_transform_library():
    code = (
        "import sys, bmp_cli.core.dictionaries as d; d.is_dictionary_spec('wavelet:db4');"
        "sys.exit('pywt' in sys.modules or 'scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
