// The loops that take the time, written for the widest vectors that this build may use.
#pragma once

#include "arrays.hpp"

namespace bmp {

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

// A register of numbers of type T. A complex one takes two lanes.
template <class T> struct Register {
    using Real = decltype(std::real(T()));
    typedef Real Lanes __attribute__((vector_size(VECTOR_BYTES)));
    static constexpr int LANES = VECTOR_BYTES / sizeof(Real), STEP = VECTOR_BYTES / sizeof(T);

    Lanes lanes;

    static Register load(const T* from) {
        Register loaded;
        std::memcpy(&loaded, from, VECTOR_BYTES);
        return loaded;
    }
    template <class Stored> static Register load(const Stored* from) {  // in single precision
        Register loaded;
        for (int lane = 0; lane < LANES; ++lane)
            loaded.lanes[lane] = reinterpret_cast<const float*>(from)[lane];
        return loaded;
    }
    static Register load(const Brief* from) {
        typedef std::uint32_t Words __attribute__((vector_size(VECTOR_BYTES / 2)));
        Words words;
        for (int lane = 0; lane < LANES; ++lane) words[lane] = from[lane].bits;
        words <<= 16;
        float singles[LANES];
        std::memcpy(singles, &words, sizeof(singles));
        return load(singles);
    }
    void store(T* to) const {
        typedef Real Unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(Real))));
        *reinterpret_cast<Unaligned*>(to) = lanes;
    }

    static Register filled(Real value) { return {Lanes{} + value}; }
    static T in_all_parts(Real value) {
        if constexpr (is_complex<T>) return {value, value};
        else return value;
    }

    // Each lane takes the value of the one whose number differs in these bits.
    Lanes exchanged(int bits) const {
        Lanes others;
        for (int lane = 0; lane < LANES; ++lane) others[lane] = lanes[lane ^ bits];
        return others;
    }
    Lanes times_i() const {
        Lanes signs;
        for (int lane = 0; lane < LANES; ++lane) signs[lane] = lane % 2 ? 1 : -1;
        return exchanged(1) * signs;
    }
    Register squares() const {  // in both lanes of a complex number
        Register parts{lanes * lanes};
        return is_complex<T> ? Register{parts.lanes + parts.exchanged(1)} : parts;
    }
    Register at_least(Register other) const { return {lanes > other.lanes ? lanes : other.lanes}; }
    void add(T factor, Register other) {
        lanes += std::real(factor) * other.lanes;
        if constexpr (is_complex<T>) lanes += std::imag(factor) * other.times_i();
    }
    Real total() const {
        Register sums = *this;
#pragma GCC unroll 4
        for (int bits = LANES / 2; bits; bits /= 2) sums.lanes += sums.exchanged(bits);
        return sums.lanes[0];
    }
    Real top() const {
        Register tops = *this;
#pragma GCC unroll 4
        for (int bits = LANES / 2; bits; bits /= 2) tops = tops.at_least({tops.exchanged(bits)});
        return tops.lanes[0];
    }
};

// A running sum of conj(left) right.
template <class T> struct InnerSum {
    Register<T> real{}, imag{};

    void add(Register<T> left, Register<T> right) {
        real.lanes += left.lanes * right.lanes;
        if constexpr (is_complex<T>) imag.lanes -= left.lanes * right.times_i();
    }
    T value() const {
        if constexpr (is_complex<T>) return {real.total(), imag.total()};
        else return real.total();
    }
};

// out[r][first + l] += the inner product of left[l] with right[r], from entry `begin` to `end`.
template <int LEFT, int RIGHT, class Stored, class T>
inline void add_tile(const Stored* const* left, const T* const* right, Size begin, Size end,
                     T* const* out, Size first) {
    using R = Register<T>;
    InnerSum<T> sums[LEFT][RIGHT];
    Size i = begin;
    for (; i + R::STEP <= end; i += R::STEP)
        for (int l = 0; l < LEFT; ++l)
            for (int r = 0; r < RIGHT; ++r)
                sums[l][r].add(R::load(left[l] + i), R::load(right[r] + i));
#pragma GCC unroll 4  // or the sums would not stay in registers
    for (int r = 0; r < RIGHT; ++r)
#pragma GCC unroll 4
        for (int l = 0; l < LEFT; ++l) out[r][first + l] += sums[l][r].value();
    for (; i < end; ++i)
        for (int l = 0; l < LEFT; ++l)
            for (int r = 0; r < RIGHT; ++r) out[r][first + l] += conj(T(left[l][i])) * right[r][i];
}

// The same for any number of vectors on the left, in tiles that fill the registers.
template <int RIGHT, class Stored, class T>
inline void add_inner_products(const Stored* const* left, Size lefts, const T* const* right,
                               Size begin, Size end, T* const* out) {
    constexpr int LEFT = is_complex<T> ? 2 : 4;
    Size l = 0;
    for (; l + LEFT <= lefts; l += LEFT) add_tile<LEFT, RIGHT>(left + l, right, begin, end, out, l);
    for (; l < lefts; ++l) add_tile<1, RIGHT>(left + l, right, begin, end, out, l);
}

template <class T> inline T inner(const T* left, const T* right, Size length) {
    T sum = 0, *out = &sum;
    add_tile<1, 1>(&left, &right, 0, length, &out, 0);
    return sum;
}

template <class T> inline double energy(const T* values, Size length) {
    return std::real(inner(values, values, length));
}

template <class T> inline void add_row(T* out, T factor, const T* row, Size length) {
    for (Size i = 0; i < length; ++i) out[i] += factor * row[i];
}

// One block of registers of `add_rows`.
template <int BLOCK, bool SQUARES, class Stored, class T>
inline void add_block(T* out, const T* factors, const Stored* const* rows, Size count, Size at,
                      T* squares, const double* weights) {
    using R = Register<T>;
    R sums[BLOCK], sizes[BLOCK];
    for (int b = 0; b < BLOCK; ++b) sums[b] = R::load(out + at + b * R::STEP);
    for (int b = 0; SQUARES && b < BLOCK; ++b) sizes[b] = R::load(squares + at + b * R::STEP);
    for (Size row = 0; row < count; ++row)
        for (int b = 0; b < BLOCK; ++b) {
            R entries = R::load(rows[row] + at + b * R::STEP);
            sums[b].add(factors[row], entries);
            if constexpr (SQUARES) sizes[b].lanes += weights[row] * entries.lanes * entries.lanes;
        }
    for (int b = 0; b < BLOCK; ++b) sums[b].store(out + at + b * R::STEP);
    for (int b = 0; SQUARES && b < BLOCK; ++b) sizes[b].store(squares + at + b * R::STEP);
}

// out += the sum of the rows, each times its factor, from entry `begin` to `end`. With SQUARES,
// the weighted squares of the rows' entries go to `squares`, spread over its parts.
template <bool SQUARES = false, class Stored, class T>
inline void add_rows(T* out, const T* factors, const Stored* const* rows, Size count, Size begin,
                     Size end, T* squares = nullptr, const double* weights = nullptr) {
    constexpr int STREAMS = 8;  // more would defeat the prefetcher
    constexpr int BLOCK = SQUARES || is_complex<T> ? 4 : 8, STEP = Register<T>::STEP;
    for (; count > 0; count -= STREAMS, factors += STREAMS, rows += STREAMS) {
        Size now = std::min<Size>(count, STREAMS), i = begin;
        for (; i + BLOCK * STEP <= end; i += BLOCK * STEP)
            add_block<BLOCK, SQUARES>(out, factors, rows, now, i, squares, weights);
        for (; i + STEP <= end; i += STEP)
            add_block<1, SQUARES>(out, factors, rows, now, i, squares, weights);
        for (; i < end; ++i)
            for (Size row = 0; row < now; ++row) {
                out[i] += factors[row] * T(rows[row][i]);
                if constexpr (SQUARES) squares[i] += weights[row] * squared(T(rows[row][i]));
            }
        if constexpr (SQUARES) weights += STREAMS;
    }
}

// out[o] = the sum of a table's rows, each times its entry of factors[o], for three outputs and one
// block of columns. Those entries are `step` apart.
template <int BLOCK, bool ADDS, class T>
void combine_rows(T* const* out, const T* const* factors, Size step, const Table<T>& table,
                  Size at) {
    using R = Register<T>;
    R sums[3][BLOCK] = {};
    for (Size row = 0; row < table.rows; ++row)
        for (int b = 0; b < BLOCK; ++b)
            for (int o = 0; o < 3; ++o)
                sums[o][b].add(factors[o][row * step], R::load(table[row] + at + b * R::STEP));
#pragma GCC unroll 3
    for (int o = 0; o < 3; ++o)
#pragma GCC unroll 4
        for (int b = 0; b < BLOCK; ++b) {
            if (ADDS) sums[o][b].lanes += R::load(out[o] + at + b * R::STEP).lanes;
            sums[o][b].store(out[o] + at + b * R::STEP);
        }
}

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
             i += R::STEP, places -= R::STEP)
            first = first.at_least({R::load(&keys[i]).lanes >= least ? places : never});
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

}  // namespace bmp
