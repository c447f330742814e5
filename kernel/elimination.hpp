// Backward elimination: remove the atoms whose loss costs least, refitting as they go.
#pragma once

#include "fit.hpp"
#include "size_rule.hpp"

namespace bmp {

// Each of its methods takes a fit at its minimum, and leaves it so.
template <class T, class G> class Elimination {
  public:
    Indices removed;  // slots

    explicit Elimination(Fit<T, G>& fit) : fit_(fit) {}

    // No atom enters after this.
    void start() {
        removed.clear();
        fit_.descents.values.clear();
        fit_.descents.distances.clear();
    }

    void down_to(double size) {
        while (fit_.size() > size) remove(cheapest(fit_).index);
    }

    // For as long as the residual norm stays within `bound`.
    void within(double bound) {
        double limit = TIE * squared(bound);
        while (fit_.size()) {
            auto [position, rise] = cheapest(fit_);
            if (fit_.squared_residual() + rise > limit) return;
            if (fit_.settings.ridge || fit_.settings.nonnegative) {  // then that was a forecast
                trial_ = fit_;
                remove_from(trial_, position);
                if (trial_.misfit - fit_.ridge_term(trial_) > limit) return;
            }
            remove(position);
        }
    }

    // To the size that scores best.
    void by(const Criteria& criteria) {
        trial_ = fit_;
        Size best = 0;
        for (double least = 0; trial_.size(); remove_from(trial_, cheapest(trial_).index)) {
            double score = criteria.score(trial_.size(), trial_.misfit / squared(fit_.signal.norm));
            if (score <= least) {
                least = score;
                best = trial_.size();
            }
        }
        down_to(best);
    }

  private:
    static constexpr double TIE = is_single<G> ? 1 - 1e-5 : TIED;

    static Best cheapest(Projection<T, G>& from) {
        const double* inflations = from.inflations();
        Best least{0, INF};
        for (Size p = 0; p < from.size(); ++p)
            if (double rise = squared(from.minimum()[p]) / inflations[p]; rise < TIE * least.key)
                least = {p, rise};
        return least;
    }

    void remove_from(Projection<T, G>& from, Size position) {
        from.remove(position);
        if (fit_.settings.nonnegative) from.project_within([](Size) { return 1; });
        else from.project();
    }

    void remove(Size position) {
        removed.push_back(fit_.active[position]);
        remove_from(fit_, position);
    }

    Fit<T, G>& fit_;
    Projection<T, G> trial_;
};

}  // namespace bmp
