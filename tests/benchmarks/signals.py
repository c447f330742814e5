"""Real and standard test signals, and the hard recovery problems."""

import numpy as np
from scipy import fft, signal

LENGTH = 1024
HARD_ROWS = [(60, "Gaussian"), (70, "Gaussian"), (30, "+-1"), (40, "+-1")]
LIMIT_ROWS = [(85, "Gaussian", "Gaussian"), (58, "+-1", "Gaussian"), (68, "ones", "Gaussian")]
LIMIT_ROWS += [
    (80, "Gaussian", "0/1"),
    (85, "Gaussian", "Partial DCT"),
    (80, "Gaussian", "AR(0.7)"),
]
LIMIT_ROWS += [(85, "Gaussian", "10% dense"), (40, "Gaussian", "Condition 1000")]


def _partial_dct(A, rng):
    m, n = A.shape
    return fft.idct(np.eye(n)[rng.choice(n, m, replace=False)], norm="ortho") * np.sqrt(n)


def _ill_conditioned(A, _):
    left, _, right = np.linalg.svd(A, full_matrices=False)
    A = left * np.geomspace(1, 1e-3, len(A)) @ right
    return A / A.std()


# Each makes its matrix from a Gaussian one and a generator.
MATRICES = {
    "Gaussian": lambda A, _: A,
    "0/1": lambda A, _: 1.0 * (A > 0),
    "Partial DCT": _partial_dct,
    "AR(0.7)": lambda A, _: signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], A),
    "10% dense": lambda A, rng: A * (rng.random(A.shape) < 0.1) * np.sqrt(10),
    "Condition 1000": _ill_conditioned,
}


def hard_problem(k, values, seed, matrix="Gaussian", snr=None):
    """200x800 with noise 0.05, or with this signal-to-noise ratio in dB."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((200, 800)), np.zeros(800)
    entries = rng.standard_normal(k)
    kinds = {"Gaussian": entries, "+-1": np.sign(entries), "ones": 1}
    x[rng.choice(800, k, replace=False)] = kinds[values]
    A = MATRICES[matrix](A, rng)
    noise = 0.05 if snr is None else np.linalg.norm(A @ x) / np.sqrt(200) * 10 ** (-snr / 20)
    return A, A @ x + noise * rng.standard_normal(200), x


def wavelet_matrix():
    import pywt

    return np.concatenate(pywt.wavedec(np.eye(LENGTH), "db4", "periodization", 5, axis=0)).T


def standard_signal(name):
    import pywt

    if name == "ECG":
        return pywt.data.ecg().astype(float)
    if name == "Camera rows":
        return pywt.data.camera()[200:202].ravel().astype(float)
    if name == "Aerial rows":
        return pywt.data.aero()[100:102].ravel().astype(float)
    return pywt.data.demo_signal(name, LENGTH)


def measured(x, m, seed):
    A = np.random.default_rng(seed).standard_normal((m, len(x))) / np.sqrt(m)
    return A, A @ x
