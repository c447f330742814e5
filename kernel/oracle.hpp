// Weak separation: find an atom that scores at least gap / kappa, or show that none beats gap.
// bmp_cli/solvers/oracle.py is the reference, and explains the constants.
#pragma once

#include "fit.hpp"

namespace bmp {

template <class T> class Oracle {
  public:
    static constexpr Size NONE = -1;

    explicit Oracle(Fit<T>& fit)
        : fit_(fit), settings_(fit.settings), is_lazy_(!settings_.holds_all_atoms()) {}

    // `products` are those of y. Returns the best score.
    double start(const T* products) {
        forget();
        return is_lazy_ ? renew(products) : scan();
    }

    void forget() { top_ = best_.key = UNKNOWN; }  // once the point has moved
    bool has_converged() const { return top_ == 0; }

    // The slot of an atom that passes, or NONE.
    Size separate(double gap) {
        double mark = gap / settings_.kappa;
        if (is_lazy_) {
            bool is_ahead = fit_.size() < stale_from_ ||
                            best().key >= LEAD * cutoff_ * std::sqrt(std::abs(fit_.misfit));
            if (top_ == UNKNOWN && best().key >= mark && is_ahead) return best_.index;
            return scan() >= gap && top_ ? best().index : NONE;
        }
        if (settings_.oracle == BEST_GAIN && (top_ == UNKNOWN || top_ >= mark)) {
            mark = std::max(mark, negligible());
            Best gain = settings_.nonnegative ? best_gain<true>(mark) : best_gain<false>(mark);
            if (gain.key > 0) return gain.index;
        }
        return scan() >= mark && top_ ? best().index : NONE;
    }

    // Whether a dual step should come first, because a scan in hand allows one.
    bool has_refuted(double gap) const { return is_lazy_ && top_ != UNKNOWN && top_ < gap; }

    // With no candidate ahead of the active atoms, a scan would mostly see their misfit.
    bool refit_spares_scan(double active_score) { return is_lazy_ && active_score >= best().key; }

    // The best score in the dictionary, with its atom in the working set.
    double scan() {
        if (top_ != UNKNOWN) return top_;
        if (!is_lazy_) return top_ = best().key > negligible() ? best_.key : 0;
        fit_.measure();
        return fit_.is_exact() ? top_ = 0 : renew(scanned());
    }

    // The working set's best slot and its score.
    Best best() {
        if (best_.key != UNKNOWN) return best_;
        score_all(fit_.descent().data(), count_of(fit_.descent()));
        for (Size slot : fit_.projection.active)
            scores_[slot] = fit_.is_projected ? 0 : squared(fit_.descent()[slot]);
        best_ = first_best(scores_);
        best_.key = std::sqrt(best_.key);
        return best_;
    }

    // After a refit that has outdated the descents.
    void rescan() {
        forget();
        if (fit_.is_exact()) top_ = 0;
        else if (is_lazy_) renew(scanned());
        else fit_.take_descents(scanned());
    }

  private:
    static constexpr double UNKNOWN = -1, NEGLIGIBLE_COSINE = 1e-13;
    static constexpr double OUTSTANDING = 3.2, LEAD = 1.35, USED_SHARE = 0.25;
    static constexpr double CANDIDATES_PER_PLACE = 1.5;
    static constexpr Size MIN_CANDIDATES = 32, MAX_CANDIDATES = 256, FEWEST_PASSING = 8;
    static constexpr Size SAMPLES_PER_CANDIDATE = 22, ATOMS_PER_CANDIDATE = 40;

    double negligible() const { return NEGLIGIBLE_COSINE * std::sqrt(fit_.measured); }

    const T* scanned() {
        products_.resize(fit_.design.atoms);
        fit_.design.scan(fit_.residual.data(), products_.data());
        return products_.data();
    }

    void score_all(const T* descent, Size count) {
        scores_.resize(padded(count));
        std::fill(scores_.begin() + count, scores_.end(), 0.0);
        if (settings_.nonnegative)
            std::transform(descent, descent + count, scores_.begin(), Fit<T>::template score<true>);
        else
            std::transform(descent, descent + count, scores_.begin(),
                           Fit<T>::template score<false>);
    }

    // Of the inactive atoms that score `mark`, the one that would lower the refit's misfit most.
    template <bool NONNEGATIVE> Best best_gain(double mark) {
        const T *descent = fit_.descent().data(), *projected = fit_.projection.descent.data();
        const double* distances = fit_.projection.distances.data();
        Size count = count_of(fit_.descent());
        scores_.resize(count);
        double *gains = scores_.data(), least = squared(mark);
#pragma omp simd
        for (Size s = 0; s < count; ++s) {
            double distance = distances[s] > LEAST_DISTANCE ? distances[s] : LEAST_DISTANCE;
            double gain = Fit<T>::template score<NONNEGATIVE>(projected[s]) / distance;
            gains[s] = Fit<T>::template score<NONNEGATIVE>(descent[s]) >= least ? gain : 0;
        }
        for (Size slot : fit_.projection.active) gains[slot] = 0;
        return first_best(scores_);
    }

    // Makes the best inactive atoms of a scan the candidates, and returns the best score.
    double renew(const T* products) {
        WorkingSet<T>& working = fit_.working;
        Indices kept = fit_.projection.active, fresh;
        score_all(products, fit_.design.atoms);
        for (Size slot : kept) scores_[working.atoms[slot]] = 0;
        double top = std::max(std::sqrt(first_best(scores_).key), fit_.active_score());
        if (top <= negligible()) return top_ = 0;
        shortlist(top, fresh);
        for (Size slot = 0; slot < working.size(); ++slot) {  // a candidate may well be at hand
            auto found = std::lower_bound(fresh.begin(), fresh.end(), working.atoms[slot]);
            if (found != fresh.end() && *found == working.atoms[slot])
                kept.push_back(slot), fresh.erase(found);
        }
        working.renew(kept, fresh);
        std::iota(fit_.projection.active.begin(), fit_.projection.active.end(), 0);
        fit_.take_descents(products);
        best_.key = UNKNOWN;
        return top_ = best().key;
    }

    // In ascending order.
    void shortlist(double top, Indices& chosen) {
        Size atoms = fit_.design.atoms, outstanding = 0, passing = 0;
        double sum = 0, mark = squared(TIED * top / (settings_.tau * settings_.kappa));
#pragma omp simd reduction(+ : sum)
        for (Size j = 0; j < atoms; ++j) sum += scores_[j];
        double bulk = squared(OUTSTANDING) * sum / atoms;
        for (Size j = 0; j < atoms; ++j)
            outstanding += scores_[j] > bulk, passing += scores_[j] > mark;
        Size useful = std::min({fit_.design.samples / SAMPLES_PER_CANDIDATE,
                                atoms / ATOMS_PER_CANDIDATE, MAX_CANDIDATES});
        Size count = std::max(
            {MIN_CANDIDATES, useful, fit_.size() / 8, std::min(outstanding, MAX_CANDIDATES)});
        stale_from_ = fit_.size() + USED_SHARE * count;
        double room = std::max<double>(MIN_CANDIDATES,
                                       CANDIDATES_PER_PLACE * (settings_.overshoot - fit_.size()));
        count = Size(std::min<double>(std::min(count, std::max(FEWEST_PASSING, passing)), room));

        double floor = count <= passing ? mark : 0;  // few atoms are left to be ranked
        chosen.resize(atoms);
        Size found = 0;
        for (Size j = 0; j < atoms; ++j) chosen[found] = j, found += scores_[j] > floor;
        chosen.resize(found);
        cutoff_ = 0;
        if (count >= atoms || count > found) return;
        auto is_better = [&](Size a, Size b) {
            return std::pair(-scores_[a], a) < std::pair(-scores_[b], b);
        };
        std::nth_element(chosen.begin(), chosen.begin() + count - 1, chosen.end(), is_better);
        cutoff_ = std::sqrt(scores_[chosen[count - 1]] / fit_.misfit);
        chosen.resize(count);
        std::sort(chosen.begin(), chosen.end());
    }

    Fit<T>& fit_;
    const Settings& settings_;
    bool is_lazy_;
    double top_ = UNKNOWN;   // the best score in the dictionary, until the point moves
    Best best_{0, UNKNOWN};  // in the working set, likewise
    double cutoff_ = 0;      // the weakest candidate's score at the scan, over the residual's norm
    double stale_from_ = 0;  // the size from which the candidates may be given up early
    Vector<double> scores_;  // squared
    Vector<T> products_;
};

}  // namespace bmp
