// The clock and the history of a call, and its link to the progress display and to Ctrl-C.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>

#include "arrays.hpp"

namespace bmp {

enum StepKind { FULL, CONSTRAINED, DUAL };

class Watch {
  public:
    // Returns the seconds until the next report is due, or a negative number to end the run.
    using Report = std::function<double(const Watch&)>;

    // Not yet reported. A step has its kind, objective, gap, size and time, and its point has
    // each atom with the two parts of its value.
    Vector<double> steps, points;
    const bool wants_points;
    std::atomic<Size> signals_done{0};

    Watch(Report report, double now, double first_due, bool with_points)
        : wants_points(with_points), report_(std::move(report)), due_(now + first_due) {
        origin_ = seconds() - now;
    }

    bool is_cut() const { return is_cut_; }

    // These two are for the caller's thread alone.
    void record(StepKind kind, double objective, double gap, Size atoms) {
        steps.insert(steps.end(), {double(kind), objective, gap, double(atoms), seconds()});
    }
    bool should_stop() {
        if (double now = seconds(); !is_cut_ && now >= due_) {
            double wait = -1;
            try {
                wait = report_(*this);
            } catch (...) {  // such as Ctrl-C's, which must end the other threads' work too
                is_cut_ = true;
                throw;
            }
            steps.clear();
            points.clear();
            origin_ += seconds() - now;  // the time that a report takes is not the solver's
            due_ = now + wait;
            is_cut_ = wait < 0;
        }
        return is_cut_;
    }

  private:
    double seconds() const {
        auto now = std::chrono::steady_clock::now().time_since_epoch();
        return std::chrono::duration<double>(now).count() - origin_;
    }

    Report report_;
    double due_, origin_ = 0;
    std::atomic<bool> is_cut_{false};
};

}  // namespace bmp
