// Blended Matching Pursuit (Combettes and Pokutta, 2019, Algorithm 2) to a stop, and the removal
// of the atoms that the answer does not need. bmp_cli/solvers/bmp.py is the reference.
#pragma once

#include "elimination.hpp"
#include "oracle.hpp"
#include "watch.hpp"

namespace bmp {

template <class T, class G> class Pursuit {
  public:
    Size steps = 0;
    double bound = -1;  // the residual norm that is enough

    // Only the caller's own thread may report, and only one signal has a history.
    Pursuit(Fit<T, G>& fit, Watch& watch, bool may_report, bool records)
        : fit_(fit), settings_(fit.settings), oracle_(fit), elimination_(fit), watch_(watch),
          may_report_(may_report), records_(records) {}

    // The fit must be at its start, where `products` are the descents of all atoms.
    Reason solve(const G* products) {
        steps = idle_moves_ = most_atoms_ = 0;
        was_full_ = false;
        double by_noise = settings_.noise * std::sqrt(fit_.design.samples);
        double by_tol = settings_.tol < 0 ? -1 : settings_.tol * fit_.signal.norm;
        bound = std::max(by_noise, by_tol);
        target_ = bound == by_tol ? TOL : NOISE;
        gap_ = oracle_.start(products) / settings_.tau;
        if (settings_.size_rule != GIVEN) return choose_size();
        Reason reason = follow(settings_.overshoot);
        elimination_.start();
        if (settings_.solver == BMP) return correct(reason);
        fit_.refit();
        return reason;
    }

    // The best score among the inactive atoms whose columns are at hand.
    double best_left() {
        Vector<T> slopes(settings_.holds_all_atoms() ? 0 : fit_.working.size());
        if (slopes.size()) {
            fit_.working.correlate(fit_.residual, slopes.data());
            for (Size slot : fit_.active) slopes[slot] = 0;
        }
        for (Size slot : elimination_.removed) {
            slopes.push_back(
                inner(fit_.working.columns[slot], fit_.residual.data(), count_of(fit_.residual)));
        }
        double top = 0;
        for (T slope : slopes) top = std::max(top, score(slope, settings_.nonnegative));
        return std::sqrt(top);
    }

  private:
    // What is tracked is measured or scanned again once the misfit has fallen to this share, and
    // may be off by DRIFT of it until then.
    static constexpr double MEASURED_SHARE = is_single<G> ? 1e-3 : 0;
    static constexpr double SCANNED_SHARE = is_single<G> ? 1e-7 : 1e-8;
    static constexpr double DRIFT = is_single<G> ? 1e-5 : 1e-12;
    static constexpr Size MOST_IDLE_MOVES = 1000;  // with no new atom; Python can judge such a run
    static constexpr Size STEPS_PER_LOOK = 64;     // at the clock, within one of many signals

    // Takes one step, unless the pursuit has converged.
    bool blended_step() {
        if (oracle_.has_converged()) return false;
        double active_score = fit_.active_score();
        bool may_be_due = std::exchange(was_full_, false);
        if ((active_score * settings_.eta >= gap_ && !oracle_.has_refuted(gap_)) ||
            (may_be_due && oracle_.refit_spares_scan(active_score, gap_))) {
            fit_.constrained_step();
            moved(CONSTRAINED);
        } else if (Size slot = oracle_.separate(gap_); slot != oracle_.NONE) {
            fit_.full_step(slot);
            was_full_ = true;
            moved(FULL);
        } else if (oracle_.has_converged()) {
            return false;
        } else {
            gap_ /= settings_.tau;
            record(DUAL);
        }
        return true;
    }

    bool orthogonal_step() {
        if (!(gap_ = oracle_.scan())) return false;
        fit_.full_step(oracle_.best().index);
        fit_.constrained_step();
        moved(FULL);
        return true;
    }

    void moved(StepKind kind) {
        oracle_.forget();
        if (fit_.point_misfit() < MEASURED_SHARE * fit_.measured) fit_.measure();
        if (fit_.point_misfit() < SCANNED_SHARE * fit_.scanned) {
            fit_.refit();
            oracle_.rescan();
        }
        if (fit_.size() > most_atoms_) {
            most_atoms_ = fit_.size();
            idle_moves_ = 0;
        } else if (++idle_moves_ > MOST_IDLE_MOVES) {
            throw Unsuitable();
        }
        record(kind);
    }

    void record(StepKind kind) {
        ++steps;
        if (records_) watch_.record(kind, fit_.point_misfit() / 2, gap_, fit_.size());
        for (Size p = 0; watch_.wants_points && records_ && p < fit_.size(); ++p) {
            watch_.points.insert(
                watch_.points.end(),
                {double(fit_.atom(p)), std::real(fit_.point()[p]), std::imag(fit_.point()[p])});
        }
        if (may_report_ && (records_ || steps % STEPS_PER_LOOK == 0)) watch_.should_stop();
    }

    // Takes steps until a rule ends them.
    Reason follow(double size) {
        for (;;) {
            if (meets_target()) return target_;
            if (fit_.size() >= size) return SPARSITY;
            if (steps >= settings_.max_iter) return MAX_ITER;
            if (watch_.is_cut()) return CUT;
            if (!(settings_.solver == BMP ? blended_step() : orthogonal_step())) return CONVERGED;
        }
    }

    bool is_within_bound() const { return std::sqrt(fit_.squared_residual()) <= bound; }

    bool meets_target() {
        if (bound < 0 || fit_.squared_residual() - DRIFT * fit_.measured > squared(bound))
            return false;
        fit_.measure();
        if (!is_within_bound()) return false;
        fit_.refit();
        if (!is_within_bound()) throw Unsuitable();  // under a ridge, the refit may leave more
        return true;
    }

    // Removes atoms down to `sparsity`, and while the target or an exact fit holds.
    Reason correct(Reason reason) {
        fit_.constrained_step();
        elimination_.down_to(settings_.sparsity);
        fit_.refit();
        bool was_within = is_within_bound();
        trim(bound < 0 ? fit_.rounding_level() : bound);
        if (was_within && !is_within_bound()) throw Unsuitable();
        if (was_within) return target_;
        if (reason == CUT) return CUT;
        if (fit_.size() == settings_.sparsity) return SPARSITY;
        return reason == MAX_ITER ? MAX_ITER : CONVERGED;
    }

    void trim(double level) {
        Size size = fit_.size();
        if (fit_.squared_residual() <= squared(level)) elimination_.within(level);
        if (fit_.size() < size) fit_.refit();
    }

    // Pursues to any target, or else until the latest atoms look like noise. Then takes the size
    // that scores best.
    Reason choose_size() {
        Criteria criteria{fit_.design.samples - settings_.intercept, fit_.design.atoms,
                          1.0 + is_complex<T>};
        if (criteria.samples < criteria.MIN_SAMPLES) throw Unsuitable();
        Size cap = criteria.largest_size();
        misfits_.assign(1, fit_.point_misfit());
        Reason reason;
        for (;;) {
            reason = follow(std::min(cap, count_of(misfits_) * criteria.stride()));
            if (reason != SPARSITY || fit_.size() >= cap) break;
            fit_.constrained_step();
            oracle_.forget();
            misfits_.push_back(fit_.point_misfit());
            if (bound < 0 && criteria.has_reached_noise(misfits_)) break;
        }
        fit_.refit();
        elimination_.start();
        bool is_exact = fit_.is_exact();
        if (is_exact) {
            trim(fit_.rounding_level());
        } else if (settings_.size_rule == CHOOSE) {
            elimination_.by(criteria);
            fit_.refit();
        }
        if (reason == CUT || reason == MAX_ITER) return reason;
        return is_exact ? EXACT : SELECTED;
    }

    Fit<T, G>& fit_;
    const Settings& settings_;
    Oracle<T, G> oracle_;
    Elimination<T, G> elimination_;
    Watch& watch_;
    bool may_report_, records_, was_full_ = false;
    Reason target_ = NOISE;
    double gap_ = 0;  // the paper's |phi|
    Size most_atoms_ = 0, idle_moves_ = 0;
    std::vector<double> misfits_;
};

}  // namespace bmp
