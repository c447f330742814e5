// Block coordinate descent on a quadratic plus a sum of group norms (Friedman, Hastie and
// Tibshirani, 2010).
#pragma once

#include "watch.hpp"

namespace bmp {

// The sum over groups of the 2-norm of their values, each times its atom's threshold.
struct Penalty {
    const double *thresholds, *tolerances;  // by slot; a slope may be off by its tolerance
    const Size *members, *starts;  // the slots in order of their groups, and each group's first
    Size slots, groups, width;
    bool nonnegative;
};

template <class T, class Quadratic> class CoordinateDescent {
  public:
    CoordinateDescent(Quadratic& quadratic, const Penalty& penalty, T* coef)
        : quadratic_(quadratic), penalty_(penalty), width_(penalty.width), coef_(coef),
          stiffness_(penalty.groups, 1.0), slope_(width_), change_(width_) {}

    // Returns whether it has converged. Most sweeps go over the active groups alone.
    bool minimise(Size most_sweeps, Watch& watch) {
        bool is_whole = true;
        for (Size sweep = 0; sweep < most_sweeps && !watch.should_stop(); ++sweep) {
            double worst = 0;
            for (Size group = 0; group < penalty_.groups; ++group)
                if (is_whole || term(group) > 0 || is_free(group))
                    worst = std::max(worst, step(group));
            if (worst <= 1 && is_whole) return true;
            is_whole = worst <= 1 || sweep % WHOLE_INTERVAL == WHOLE_INTERVAL - 1;
        }
        return false;
    }

  private:
    static constexpr Size WHOLE_INTERVAL = 6;  // sweeps

    bool is_free(Size group) const {
        return !penalty_.thresholds[penalty_.members[penalty_.starts[group]]];
    }

    double term(Size group) const {
        double sum = 0;
        for (Size i = penalty_.starts[group]; i < penalty_.starts[group + 1]; ++i)
            for (Size slot = penalty_.members[i], k = 0; k < width_; ++k)
                sum += squared(penalty_.thresholds[slot] * coef_[slot * width_ + k]);
        return std::sqrt(sum);
    }

    // A proximal step on one group, in which each value has its own curvature, so that the scales
    // of the columns do not matter. Returns how far a slope was off, over its tolerance.
    double step(Size group) {
        const Size* slots = penalty_.members + penalty_.starts[group];
        Size count = penalty_.starts[group + 1] - penalty_.starts[group];
        goals_.resize(count * width_);
        olds_.resize(count * width_);
        sizes_.resize(count * width_);
        limits_.resize(count * width_);
        for (Size i = 0; i < count; ++i) {
            double threshold = penalty_.thresholds[slots[i]];
            quadratic_.descent(slots[i], &goals_[i * width_]);
            for (Size k = 0, at = i * width_; k < width_; ++k, ++at) {
                double curvature = stiffness_[group] * quadratic_.curvature(slots[i], k);
                double inverse = curvature > 0 ? 1 / curvature : 0;
                olds_[at] = coef_[slots[i] * width_ + k];
                goals_[at] = olds_[at] + goals_[at] * inverse;
                if (penalty_.nonnegative && std::real(goals_[at]) < 0) goals_[at] = 0;
                sizes_[at] = std::sqrt(squared(threshold * goals_[at]));
                limits_[at] = squared(threshold) * inverse;
            }
        }
        double shrunk = shrunk_term(count * width_), worst = 0, gain = 0, expected = 0;
        double before = count > 1 ? term(group) : 0;
        for (Size i = 0; i < count; ++i) {
            double off = 0;
            for (Size k = 0, at = i * width_; k < width_; ++k, ++at) {
                if (limits_[at]) goals_[at] *= shrunk / (shrunk + limits_[at]);
                double curvature = stiffness_[group] * quadratic_.curvature(slots[i], k);
                double moved = squared(goals_[at] - olds_[at]);
                off += squared(curvature) * moved;
                expected += curvature * moved / 2;
            }
            if (!off) continue;
            worst = std::max(worst, std::sqrt(off) / penalty_.tolerances[slots[i]]);
            gain += move_to(slots[i], &goals_[i * width_], count > 1);
        }
        // Alike atoms in a group overshoot together. The step is then taken back, and a shorter one
        // tried: the next group would magnify the error, until rounding had spoilt every slope.
        if (stiffness_[group] < count && worst > 1 && gain + before - shrunk < expected / 2) {
            stiffness_[group] = std::min<double>(1.5 * stiffness_[group], count);
            for (Size i = 0; i < count; ++i) move_to(slots[i], &olds_[i * width_], false);
            return step(group);
        }
        return worst;
    }

    // The group's term r after the step solves: the sum of (size / (r + limit))^2 is 1. Newton's
    // method on that sum's inverse root rises to r from 0.
    double shrunk_term(Size count) const {
        if (count == 1) return std::max(0.0, sizes_[0] - limits_[0]);
        double shrunk = 0;
        for (int round = 0; round < 50; ++round) {
            double sum = 0, slope = 0;
            for (Size i = 0; i < count; ++i) {
                if (!limits_[i]) continue;
                double share = squared(sizes_[i] / (shrunk + limits_[i]));
                sum += share;
                slope += share / (shrunk + limits_[i]);
            }
            if (sum <= 1 + 1e-14) break;
            shrunk += sum * (std::sqrt(sum) - 1) / slope;
        }
        return shrunk;
    }

    // Returns the fall of the quadratic, if that is wanted.
    double move_to(Size slot, const T* goal, bool is_measured) {
        double gain = 0;
        auto add_half = [&] {
            quadratic_.descent(slot, slope_.data());
            for (Size k = 0; k < width_; ++k) gain += std::real(conj(slope_[k]) * change_[k]) / 2;
        };
        for (Size k = 0; k < width_; ++k)
            change_[k] = goal[k] - std::exchange(coef_[slot * width_ + k], goal[k]);
        if (is_measured) add_half();
        quadratic_.move(slot, change_.data());
        if (is_measured) add_half();
        return gain;
    }

    Quadratic& quadratic_;
    const Penalty& penalty_;
    Size width_;
    T* coef_;
    Vector<double> stiffness_;  // by group: its curvature over that of its atoms

    Vector<T> goals_, olds_, slope_, change_;
    Vector<double> sizes_, limits_;
};

}  // namespace bmp
