// What is asked of the kernel, and why it may end. bmp_cli/core/kernel.py has the same names.
#pragma once

#include "arrays.hpp"

namespace bmp {

enum Solver { BMP, OMP, LASSO };
enum OracleKind { BEST_CANDIDATE, BEST_ATOM, BEST_GAIN };
enum SizeRule { GIVEN, GROW, CHOOSE };  // GROW leaves the choice among the atoms to the caller
enum Reason { UNSOLVED, NOISE, TOL, SPARSITY, SELECTED, EXACT, CONVERGED, MAX_ITER, CUT };

// A limit that was not given is infinite, and a target is then negative.
struct Settings {
    int solver, oracle, size_rule;
    double eta, kappa, tau, alpha, ridge;
    bool intercept, nonnegative;
    double sparsity, overshoot, max_iter, noise, tol;

    bool holds_all_atoms() const { return solver != BMP || oracle != BEST_CANDIDATE; }
};

}  // namespace bmp
