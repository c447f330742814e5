"""Real and standard test signals, and the hard recovery problems."""

import numpy as np

LENGTH = 1024
HARD_ROWS = [(60, "Gaussian"), (70, "Gaussian"), (30, "+-1"), (40, "+-1")]


def hard_problem(k, values, seed):
    """200x800 with noise 0.05."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((200, 800)), np.zeros(800)
    entries = rng.standard_normal(k)
    x[rng.choice(800, k, replace=False)] = entries if values == "Gaussian" else np.sign(entries)
    return A, A @ x + 0.05 * rng.standard_normal(200), x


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
