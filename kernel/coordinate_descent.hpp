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

    // A proximal step on one group, in which each atom has its own curvature, so that the scales of
    // the columns do not matter. Returns how far a slope was off, over its tolerance.
    double step(Size group) {
        const Size* slots = penalty_.members + penalty_.starts[group];
        Size count = penalty_.starts[group + 1] - penalty_.starts[group];
        goals_.resize(count * width_);
        olds_.resize(count * width_);
        sizes_.resize(count);
        limits_.resize(count);
        for (Size i = 0; i < count; ++i) {
            double curvature = stiffness_[group] * quadratic_.curvature(slots[i]), size = 0;
            double inverse = curvature > 0 ? 1 / curvature : 0,
                   threshold = penalty_.thresholds[slots[i]];
            T* goal = &goals_[i * width_];
            quadratic_.descent(slots[i], goal);
            for (Size k = 0; k < width_; ++k) {
                olds_[i * width_ + k] = coef_[slots[i] * width_ + k];
                goal[k] = olds_[i * width_ + k] + goal[k] * inverse;
                if (penalty_.nonnegative && std::real(goal[k]) < 0) goal[k] = 0;
                size += squared(threshold * goal[k]);
            }
            sizes_[i] = std::sqrt(size);
            limits_[i] = squared(threshold) * inverse;
        }
        double shrunk = shrunk_term(count), worst = 0, gain = 0, expected = 0;
        double before = count > 1 ? term(group) : 0;
        for (Size i = 0; i < count; ++i) {
            T* goal = &goals_[i * width_];
            double moved = 0, curvature = stiffness_[group] * quadratic_.curvature(slots[i]);
            for (Size k = 0; k < width_; ++k) {
                if (limits_[i]) goal[k] *= shrunk / (shrunk + limits_[i]);
                moved += squared(goal[k] - coef_[slots[i] * width_ + k]);
            }
            if (!moved) continue;
            worst = std::max(worst, curvature * std::sqrt(moved) / penalty_.tolerances[slots[i]]);
            gain += move_to(slots[i], goal, count > 1);
            expected += curvature * moved / 2;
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
