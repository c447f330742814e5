// The descent along every atom at hand: the negative gradient, by slot. G is the type of the Gram
// matrix, which may be in single precision.
#pragma once

#include "products.hpp"
#include "ranking.hpp"

namespace bmp {

template <class G> class Descents {
    using R = Register<G>;

  public:
    // Of atoms with equal gains, this favours the one that depends least on the active ones.
    static constexpr float ADDED_DISTANCE = 1e-4f;

    Vector<G> values;            // padded with zeros
    std::vector<const G*> gram;  // the active atoms' rows
    bool nonnegative = false;
    // If they are wanted: each inactive atom's squared distance to the active atoms' span, and how
    // far it would lower the misfit of a refit. A complex entry has the figure in both parts.
    Vector<G> distances, gains;
    Best most_gainful{};
    double top_score = 0;    // squared
    double last_size = INF;  // no atom will enter from then on

    Size size() const { return count_of(values); }

    // Moves `descents` as the active atoms' values fall by these amounts.
    template <class T> void add_falls(G* descents, const T* falls) {
        factors_.resize(gram.size());
        rows_.resize(gram.size());
        Size count = 0;
        for (Size p = 0; p < count_of(gram); ++p) {
            factors_[count] = G(falls[p]);
            rows_[count] = gram[p];
            count += falls[p] != T(0);
        }
        add_rows(descents, factors_.data(), rows_.data(), count, 0, size());
    }

    // The minimum moves by `length` along a unit vector, as the atom in `slot` enters (`sign` -1)
    // or leaves (1).
    template <class T> void follow(Size slot, const T* direction, T length, int sign) {
        if (count_of(gram) >= last_size) return;
        factors_.resize(padded(count_of(gram)));
        gains.resize(size());
        std::copy_n(direction, factors_.size(), factors_.data());
        distances[slot] = sign < 0 ? R::in_all_parts(INF) : R::in_all_parts(ADDED_DISTANCE);
        auto typed = nonnegative ? &Descents::follow_all<true> : &Descents::follow_all<false>;
        (this->*typed)(G(length), sign);
    }

  private:
    template <bool NONNEGATIVE> void follow_all(G length, typename R::Real sign) {
        G *descent = values.data(), *distance = distances.data(), *gain = gains.data();
        const G *factors = factors_.data(), *const *rows = gram.data();
        Size count = count_of(gram), at = 0, end = size();
        Ranking<G> ranking;
        R top{};
        auto follow_block = [&](auto block) __attribute__((always_inline)) {
            R overlaps[block] = {}, top_gain{};
            for (Size p = 0; p < count; ++p)
                for (int b = 0; b < block; ++b)
                    overlaps[b].add(factors[p], R::load(rows[p] + at + b * R::STEP));
#pragma GCC unroll 8
            for (int b = 0; b < block.value; ++b) {
                Size i = at + b * R::STEP;
                R moved = R::load(descent + i);
                moved.add(-length, overlaps[b]);
                R left{R::load(distance + i).lanes + sign * overlaps[b].squares().lanes};
                R score = (NONNEGATIVE ? moved.at_least(R{}) : moved).squares();
                R ratio{score.lanes / left.at_least(R::filled(ADDED_DISTANCE)).lanes};
                moved.store(descent + i);
                left.store(distance + i);
                ratio.store(gain + i);
                top_gain = top_gain.at_least(ratio);
                top = top.at_least(score);
            }
            ranking.show(top_gain, at);
            at += block * R::STEP;
        };
        while (at + 8 * R::STEP <= end) follow_block(Constant<8>());
        while (at < end) follow_block(Constant<1>());
        most_gainful = ranking.best(gains);
        top_score = top.top();
    }

    Vector<G> factors_;
    std::vector<const G*> rows_;
};

}  // namespace bmp
