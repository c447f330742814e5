"""Times adelie's path on the files in this folder. bench_speed.py runs it in its own Python."""

import pickle
import time
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse

A, given = sparse.load_npz("A.npz"), np.load("given.npz")
options = {"lmda_path": given["alphas"], "early_exit": False, "progress_bar": False, "n_threads": 1}
times = []
for _ in range(3):
    start = time.perf_counter()
    state = adelie.grpnet(adelie.matrix.sparse(A), adelie.glm.binomial(given["y"]), **options)
    times.append(time.perf_counter() - start)
last = state.betas[-1].toarray()[0].tolist(), float(state.intercepts[-1])
Path("found.pickle").write_bytes(pickle.dumps((float(np.median(times)), *last)))
