// Weak separation: find an atom that scores at least gap / kappa, or show that none beats gap.
// bmp_cli/solvers/oracle.py is the reference, and explains the constants.
#pragma once

#include "fit.hpp"

namespace bmp {

template <class T, class G> class Oracle {
  public:
    static constexpr Size NONE = -1;

    explicit Oracle(Fit<T, G>& fit)
        : fit_(fit), settings_(fit.settings), is_lazy_(!settings_.holds_all_atoms()) {}

    // `products` are those of y. Returns the best score.
    double start(const G* products) {
        forget();
        if constexpr (!is_single<G>) {
            if (is_lazy_) return renew(products);
        }
        return scan();
    }

    void forget() { top_ = best_.key = gainful_score_ = UNKNOWN; }  // once the point has moved
    bool has_converged() const { return top_ == 0; }

    // The slot of an atom that passes, or NONE.
    Size separate(double gap) {
        double mark = gap / settings_.kappa;
        if (is_lazy_) {
            bool is_ahead = fit_.size() < stale_from_ ||
                            best().key >= LEAD * cutoff_ * std::sqrt(std::abs(fit_.point_misfit()));
            if (top_ == UNKNOWN && best().key >= mark && is_ahead) return best_.index;
            return scan() >= gap && top_ ? best().index : NONE;
        }
        if (fit_.descents.gains.size() && mark > negligible()) {
            if (Size slot = most_gainful(mark); slot != NONE) return slot;
        }
        return scan() >= mark && top_ ? best().index : NONE;
    }

    // Whether a dual step should come first, because a scan in hand allows one.
    bool has_refuted(double gap) const { return is_lazy_ && top_ != UNKNOWN && top_ < gap; }

    // With no candidate ahead of the active atoms, a scan would mostly see their misfit. And the
    // scores that follow a refit are at hand with the gains.
    bool refit_spares_scan(double active_score, double gap) {
        if (is_lazy_) return active_score >= TIED * best().key;
        return settings_.oracle == BEST_GAIN && !has_passing_gain(gap / settings_.kappa);
    }

    // The best score in the dictionary, with its atom in the working set.
    double scan() {
        if (top_ != UNKNOWN) return top_;
        if (is_lazy_) {
            fit_.measure();
            rescan();
            return top_;
        }
        bool is_known = !fit_.excess && !fit_.descents.gains.empty();
        top_ = is_known ? std::sqrt(fit_.descents.top_score) : best().key;
        if (top_ > negligible()) return top_;
        if (is_single<G> && top_ && best().key) throw Unsuitable();
        return top_ = 0;
    }

    // The working set's best slot and its score.
    Best best() {
        if (best_.key != UNKNOWN) return best_;
        score_all(fit_.all_descents(), fit_.descents.size());
        for (Size p = 0; p < fit_.size(); ++p) scores_[fit_.active[p]] = squared(fit_.slopes()[p]);
        best_ = first_best(scores_);
        best_.key = std::sqrt(best_.key);
        return best_;
    }

    // From the residual as it has just been measured.
    void rescan() {
        forget();
        if (fit_.is_exact()) top_ = 0;
        else if (!is_lazy_) fit_.take_descents(scanned());
        else if constexpr (!is_single<G>) renew(scanned(), fit_.design.stored.is_rough());
    }

  private:
    using Real = typename Register<G>::Real;
    static constexpr double UNKNOWN = -1, NEGLIGIBLE_COSINE = is_single<G> ? 1e-5 : 1e-13;
    static constexpr double ROUGH_SHARE = 0.01;  // of the best score: how far a scan may err
    static constexpr double OUTSTANDING = 3.2, LEAD = 1.35, USED_SHARE = 0.25;
    static constexpr double CANDIDATES_PER_PLACE = 1.5;
    static constexpr Size MIN_CANDIDATES = 32, MAX_CANDIDATES = 256, FEWEST_PASSING = 8;
    static constexpr Size SAMPLES_PER_CANDIDATE = 22, ATOMS_PER_CANDIDATE = 40;

    double negligible() const { return NEGLIGIBLE_COSINE * std::sqrt(fit_.scanned); }

    const T* scanned() {
        products_.resize(fit_.design.atoms);
        fit_.design.scan(fit_.residual.data(), products_.data());
        return products_.data();
    }

    void score_all(const G* descents, Size count) {
        scores_.resize(padded<G>(count));
        std::fill(scores_.begin() + count, scores_.end(), 0.0);
        for (Size s = 0; s < count; ++s) scores_[s] = score(descents[s], settings_.nonnegative);
    }

    bool has_passing_gain(double mark) {
        Best gainful = fit_.descents.most_gainful;
        if (fit_.descents.gains.empty() || !gainful.key) return false;
        if (gainful_score_ == UNKNOWN) {
            T descent = fit_.descent(gainful.index);
            gainful_score_ = score(descent, settings_.nonnegative);
        }
        return gainful_score_ >= squared(mark);
    }

    // Of the inactive atoms that score `mark`, the one that would lower a refit's misfit most.
    Size most_gainful(double mark) {
        const Vector<G>& gains = fit_.descents.gains;
        if (has_passing_gain(mark)) return fit_.descents.most_gainful.index;
        if (scan() < mark || best().key < mark) return NONE;
        Real least = Real(squared(mark));
        for (Size s = 0; s < count_of(gains); ++s)
            scores_[s] = scores_[s] >= least ? std::real(gains[s]) : 0;
        Best passing = first_best(scores_);
        return passing.key ? passing.index : NONE;
    }

    // Makes the best inactive atoms of a scan the candidates, and returns the best score.
    double renew(const T* products, bool is_rough = false) {
        auto& working = fit_.working;
        Indices kept = fit_.active;
        score_all(products, fit_.design.atoms);
        for (Size slot : kept) scores_[working.atoms[slot]] = 0;
        double top = std::max(std::sqrt(first_best(scores_).key), fit_.active_score());
        if (top <= negligible()) return is_rough ? renew_exactly() : top_ = 0;
        Indices fresh = shortlist(top);
        for (Size slot = 0; slot < working.size(); ++slot) {  // a candidate may well be at hand
            auto found = std::lower_bound(fresh.begin(), fresh.end(), working.atoms[slot]);
            if (found != fresh.end() && *found == working.atoms[slot]) {
                kept.push_back(slot);
                fresh.erase(found);
            }
        }
        working.renew(kept, fresh);
        std::iota(fit_.active.begin(), fit_.active.end(), 0);
        double error = is_rough ? correct_products() : 0;
        fit_.take_descents(products);
        best_.key = UNKNOWN;
        top_ = best().key;
        return error > ROUGH_SHARE * top_ ? renew_exactly() : top_;
    }

    // Makes a rough scan exact for the atoms at hand, and returns its largest error among them.
    double correct_products() {
        auto& working = fit_.working;
        Vector<T> exact(working.size());
        working.correlate(fit_.residual, exact.data());
        double error = 0;
        for (Size slot = 0; slot < working.size(); ++slot) {
            T rough = std::exchange(products_[working.atoms[slot]], exact[slot]);
            error = std::max(error, squared(rough - exact[slot]));
        }
        return std::sqrt(error);
    }

    double renew_exactly() {
        fit_.design.stored.drop_brief_copy();
        return renew(scanned());
    }

    // In ascending order.
    Indices shortlist(double top) {
        Size atoms = fit_.design.atoms, outstanding = 0, passing = 0;
        double sum = 0, mark = squared(TIED * top / (settings_.tau * settings_.kappa));
#pragma omp simd reduction(+ : sum)
        for (Size j = 0; j < atoms; ++j) sum += scores_[j];
        double bulk = squared(OUTSTANDING) * sum / atoms;
        for (Size j = 0; j < atoms; ++j) {
            outstanding += scores_[j] > bulk;
            passing += scores_[j] > mark;
        }
        Size useful = std::min({fit_.design.samples / SAMPLES_PER_CANDIDATE,
                                atoms / ATOMS_PER_CANDIDATE, MAX_CANDIDATES});
        Size count = std::max(
            {MIN_CANDIDATES, useful, fit_.size() / 8, std::min(outstanding, MAX_CANDIDATES)});
        stale_from_ = fit_.size() + USED_SHARE * count;
        double room = std::max<double>(MIN_CANDIDATES,
                                       CANDIDATES_PER_PLACE * (settings_.overshoot - fit_.size()));
        count = Size(std::min<double>(std::min(count, std::max(FEWEST_PASSING, passing)), room));
        Indices chosen = largest(scores_, count);
        double weakest = count_of(chosen) < count || count >= atoms ? 0 : INF;
        for (Size atom : chosen) weakest = std::min(weakest, scores_[atom]);
        cutoff_ = std::sqrt(weakest / fit_.point_misfit());
        return chosen;
    }

    Fit<T, G>& fit_;
    const Settings& settings_;
    bool is_lazy_;
    double top_ = UNKNOWN;            // the best score of all, until the point moves
    Best best_{0, UNKNOWN};           // in the working set, likewise
    double gainful_score_ = UNKNOWN;  // squared, likewise
    double cutoff_ = 0;      // the weakest candidate's score at the scan, over the residual's norm
    double stale_from_ = 0;  // the size from which the candidates may be given up early
    Vector<Real> scores_;    // squared
    Vector<T> products_;
};

}  // namespace bmp
