// Backward elimination: remove the atoms whose loss costs least, refitting as they go.
#pragma once

#include "fit.hpp"
#include "size_rule.hpp"

namespace bmp {

// Each of its methods takes a fit at its minimum, and leaves it so.
template <class T> class Elimination {
  public:
    Indices removed;  // slots

    explicit Elimination(Fit<T>& fit) : fit_(fit), projection_(fit.projection) {}

    void start() { removed.clear(), projection_.follows_slots = false; }

    void down_to(double size) {
        while (fit_.size() > size) remove(cheapest(projection_).index);
    }

    // For as long as the residual norm stays within `bound`.
    void within(double bound) {
        double limit = TIED * squared(bound);
        while (fit_.size()) {
            auto [position, rise] = cheapest(projection_);
            if (fit_.squared_residual() + rise > limit) return;
            if (fit_.settings.ridge ||
                fit_.settings.nonnegative) {  // then that was only a forecast
                trial_ = projection_;
                remove_from(trial_, position);
                if (trial_.misfit - fit_.ridge_term(trial_.values) > limit) return;
            }
            remove(position);
        }
    }

    // To the size that scores best.
    void by(const Criteria& criteria) {
        trial_ = projection_;
        Size best = 0;
        for (double least = 0; trial_.size(); remove_from(trial_, cheapest(trial_).index)) {
            double score = criteria.score(trial_.size(), trial_.misfit / squared(fit_.signal.norm));
            if (score <= least) least = score, best = trial_.size();
        }
        down_to(best);
    }

  private:
    static Best cheapest(Projection<T>& projection) {
        const Vector<double>& inflations = projection.inflations();
        Best least{0, INF};
        for (Size p = 0; p < projection.size(); ++p)
            if (double rise = squared(projection.values[p]) / inflations[p];
                rise < TIED * least.key)
                least = {p, rise};
        return least;
    }

    void remove_from(Projection<T>& projection, Size position) {
        point_ = projection.values;
        point_.erase(point_.begin() + position);
        projection.remove(position);
        fit_.keep_signs(point_, projection);
    }

    void remove(Size position) {
        removed.push_back(projection_.active[position]);
        remove_from(projection_, position);
        fit_.values = point_, fit_.misfit = projection_.misfit;
    }

    Fit<T>& fit_;
    Projection<T>&projection_, trial_;
    Vector<T> point_;
};

}  // namespace bmp
