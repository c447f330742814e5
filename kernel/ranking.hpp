// The largest of many scores.
#pragma once

#include "registers.hpp"

namespace bmp {

struct Best {
    Size index;
    double key;
};

// Finds the first of the largest keys, which are squares. It is shown the largest in each lane of
// one run of keys after another, and then searches just one run.
template <class T> class Ranking {
    using R = Register<T>;
    static constexpr typename R::Real TIE = is_single<T> ? 1 - 1e-5 : TIED * TIED;

  public:
    static constexpr Size RUN = 8 * R::STEP;

    void show(R tops, Size begin) {
        starts_.lanes = TIE * tops.lanes > tops_.lanes ? R::filled(-begin).lanes : starts_.lanes;
        tops_ = tops_.at_least(tops);
    }

    // Keys are padded.
    Best best(const Vector<T>& keys) const {
        auto top = tops_.top();
        if (!(top > 0)) return {0, 0};
        auto least = R::filled(TIE * top).lanes, never = R::filled(-INF).lanes, places = never;
        Size begin = -Size(R{tops_.lanes >= least ? starts_.lanes : never}.top());
        for (int lane = 0; lane < R::LANES; ++lane) places[lane] = -(lane * R::STEP / R::LANES);
        R first{never};
        for (Size i = begin; i < std::min(begin + RUN, count_of(keys));
             i += R::STEP, places -= R::STEP) {
            first = first.at_least({R::load(&keys[i]).lanes >= least ? places : never});
        }
        if (first.top() > -INF) return {begin - Size(first.top()), top};
        while (begin + 1 < count_of(keys) && std::real(keys[begin]) < least[0]) ++begin;
        return {begin, top};
    }

  private:
    R tops_{}, starts_{};  // the starts are negated, so that the first is the largest
};

template <class T> Best first_best(const Vector<T>& keys) {
    Ranking<T> ranking;
    for (Size begin = 0; begin < count_of(keys); begin += ranking.RUN) {
        Register<T> tops{};
        for (Size i = begin; i < std::min(begin + ranking.RUN, count_of(keys)); i += tops.STEP)
            tops = tops.at_least(tops.load(&keys[i]));
        ranking.show(tops, begin);
    }
    return ranking.best(keys);
}

// The places of up to `count` of the largest keys above 0, ascending.
inline Indices largest(const Vector<double>& keys, Size count) {
    auto count_over = [&](double level) {
        Size over = 0;
        for (double key : keys) over += key > level;
        return over;
    };
    // Counting is so fast that halving the range beats a selection.
    double low = 0, high = first_best(keys).key;
    for (Size over = count_over(0), round = 0; over > count && round < 64; ++round) {
        double middle = low ? (low + high) / 2 : high / 4;
        if (Size now = count_over(middle); now < count) {
            high = middle;
        } else {
            low = middle;
            over = now;
        }
    }
    Indices chosen(keys.size() + 1);
    Size found = 0, ties = count - count_over(high);
    for (Size j = 0; j < count_of(keys); ++j) {
        bool is_doubtful = keys[j] > low && keys[j] <= high;
        chosen[found] = j;
        found += (keys[j] > high) | (is_doubtful & (ties > 0));
        ties -= is_doubtful;
    }
    chosen.resize(found);
    return chosen;
}

}  // namespace bmp
