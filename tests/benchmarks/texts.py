"""Documents as tf-idf rows, with labels from a sparse logistic model."""

import numpy as np
from scipy import sparse, special

WORDS, DRAWS, TRUE_WORDS, COMMON_WORDS, LOGIT_DEVIATION = 50_000, 52, 300, 3000, 3.0


def documents(rows, seed):
    """(A, y) of twice as many rows: for training, and then for testing."""
    rng = np.random.default_rng(seed)
    chances = 1 / (np.arange(WORDS) + 20)
    words = rng.choice(WORDS, 2 * rows * DRAWS, p=chances / chances.sum()).astype(np.int32)
    owners = np.arange(2 * rows, dtype=np.int32).repeat(DRAWS)
    A = sparse.csr_array((np.ones(len(words)), (owners, words)), (2 * rows, WORDS))
    holders = np.bincount(A.indices, minlength=WORDS)
    A.data *= 1 + np.log((1 + 2 * rows) / (1 + holders[A.indices]))
    A.data /= np.sqrt((A * A).sum(axis=1)).repeat(np.diff(A.indptr))
    x = np.zeros(WORDS)
    x[rng.choice(COMMON_WORDS, TRUE_WORDS, replace=False)] = rng.standard_normal(TRUE_WORDS)
    logits = A @ x
    logits = LOGIT_DEVIATION * (logits - logits.mean()) / logits.std()
    y = 1.0 * (rng.random(2 * rows) < special.expit(logits))
    return (A[:rows], y[:rows]), (A[rows:], y[rows:])
