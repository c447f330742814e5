"""Algorithm 2 of the paper, line by line, on explicit vectors in signal space."""

import numpy as np


def blended_matching_pursuit(gradient, argmin_along, D, iterations, eta, kappa, tau, oracle="best"):
    """Yield (kind, x, phi) for each step from x = 0. The columns of D are the atoms."""
    signed = np.hstack([D, -D]).T
    x = np.zeros(len(D))
    S = []
    phi = min(gradient(x) @ v for v in signed) / tau
    for _ in range(iterations):
        g = gradient(x)
        best_active = min((g @ (sign * v) for v in S for sign in (1, -1)), default=0)
        if best_active <= phi / eta:
            basis = np.array(S).T
            projected = basis @ np.linalg.lstsq(basis, g)[0]
            x = argmin_along(x, projected)
            yield "constrained", x, phi
        else:
            if oracle == "first":
                order = [sign * v for v in [*S, *D.T] for sign in (1, -1)]
                v = next((v for v in order if g @ v <= phi / kappa), None)
            else:
                v = weak_separation(signed, g, phi, kappa)
            if v is None:
                phi = phi / tau
                yield "dual", x, phi
            else:
                x = argmin_along(x, v)
                S = [*S, v]
                yield "full", x, phi


def weak_separation(atoms, c, phi, kappa):
    v = atoms[np.argmin(atoms @ c)]
    return v if c @ v <= phi / kappa else None
