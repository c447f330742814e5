import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import idct
from scipy.sparse import csr_array
from sklearn.linear_model import LogisticRegression

from bmp_cli import InputError, solve

A, NEW = np.random.default_rng(0).standard_normal((2, 120, 8))
X = np.array([0, 2.0, 0, 0, -1, 0, 0, 0])


def test_a_dictionary_and_the_intercept_are_applied():
    x = idct(X, norm="ortho")
    result = solve(A, A @ x + 3, dictionary="dct", intercept=True, sparsity=2)
    assert_allclose(result.predict(NEW), NEW @ x + 3)
    assert_allclose(result.predict(csr_array(NEW)), NEW @ x + 3)


def test_many_signals_have_a_column_each():
    both = np.column_stack([X, X[::-1]])
    result = solve(A, A @ both + [1, -1], intercept=True, sparsity=2)
    assert_allclose(result.predict(NEW), NEW @ both + [1, -1])


def test_data_frames_are_matched_by_name():
    old, new = (pd.DataFrame(each, columns=list("abcdefgh")) for each in (A, NEW))
    result = solve(old, A @ X, sparsity=2)
    assert_allclose(result.predict(new[["e", "b"]].assign(who="me")), NEW @ X)
    with pytest.raises(InputError, match="lacks the column 'e'"):
        result.predict(new.drop(columns="e"))


@pytest.mark.parametrize("edges", [[0], [-1, 1]])
def test_classes_agree_with_scikit_learn(edges):
    y = 3 + 2 * np.digitize(A @ X + 2 * np.random.default_rng(1).standard_normal(120), edges)
    result = solve(A, y, loss="logistic", intercept=True, sparsity=2)
    peer = LogisticRegression(C=1e9, tol=1e-9).fit(A[:, result.support], y)
    rows = NEW[:, result.support]
    assert_array_equal(result.predict(NEW), peer.predict(rows))
    assert_allclose(result.predict(NEW, probabilities=True), peer.predict_proba(rows), atol=1e-3)


def test_rows_that_do_not_fit_are_refused():
    result = solve(A, A @ X, sparsity=2)
    with pytest.raises(InputError, match="has 7 columns, but the model was fitted on 8"):
        result.predict(NEW[:, 1:])
    with pytest.raises(InputError, match="`A`"):
        result.predict(NEW * np.nan)
    with pytest.raises(InputError, match="for the logistic loss"):
        result.predict(NEW, probabilities=True)


def test_held_out_data_frames_are_matched_by_name():
    old, new = (pd.DataFrame(each, columns=list("abcdefgh")) for each in (A, NEW))
    new = new[list("hgfedcba")].assign(who="me")
    assert solve(old, A @ X, sparsity=2, A_test=new, y_test=NEW @ X).test_error < 1e-20
    assert_allclose(solve(old, A @ X, A_val=new, y_val=NEW @ X).coef, X, atol=1e-9)
    with pytest.raises(InputError, match="`A_test`: lacks the column 'e'"):
        solve(old, A @ X, A_test=new.drop(columns="e"), y_test=NEW @ X)
