// The loops that take the time, written for the widest vectors that this build may use.
#pragma once

#include "arrays.hpp"

namespace bmp {

#if defined(__AVX512F__)
constexpr int WIDTH = 8;
#elif defined(__AVX2__)
constexpr int WIDTH = 4;
#else
constexpr int WIDTH = 2;
#endif

typedef double Lanes __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

template <class T> constexpr int PER_LANES = is_complex<T> ? WIDTH / 2 : WIDTH;

inline Lanes load(const double* from) { return *reinterpret_cast<const Lanes*>(from); }
inline Lanes load(const float* from) {
    Lanes lanes;
    for (int lane = 0; lane < WIDTH; ++lane) lanes[lane] = from[lane];
    return lanes;
}
template <class Real> Lanes load(const std::complex<Real>* from) {
    return load(reinterpret_cast<const Real*>(from));
}
inline void store(void* to, Lanes lanes) { *static_cast<Lanes*>(to) = lanes; }

inline double total(Lanes lanes) {
    for (int half = WIDTH / 2; half > 0; half /= 2)
        for (int lane = 0; lane < half; ++lane) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

// Complex numbers lie in pairs of lanes.
inline Lanes times_i(Lanes lanes) {
    Lanes swapped, signs;
    for (int lane = 0; lane < WIDTH; ++lane) {
        swapped[lane] = lanes[lane ^ 1];
        signs[lane] = lane % 2 ? 1 : -1;
    }
    return swapped * signs;
}
inline Lanes times(double factor, Lanes lanes) { return factor * lanes; }
inline Lanes times(Complex factor, Lanes lanes) {
    return factor.real() * lanes + factor.imag() * times_i(lanes);
}

// A running sum of conj(left) right.
template <class T> struct InnerSum {
    Lanes real{}, imag{};

    void add(Lanes left, Lanes right) {
        real += left * right;
        if constexpr (is_complex<T>) imag -= left * times_i(right);
    }
    T value() const {
        if constexpr (is_complex<T>) return {total(real), total(imag)};
        else return total(real);
    }
};

// out[r][l] += the inner product of left[l] with right[r], over the entries from begin to end.
template <int LEFT, int RIGHT, class Stored, class T>
void add_inner_products(const Stored* const* left, const T* const* right, Size begin, Size end,
                        T* const* out, Size first) {
    InnerSum<T> sums[LEFT][RIGHT];
    Size i = begin;
    for (; i + PER_LANES<T> <= end; i += PER_LANES<T>)
        for (int l = 0; l < LEFT; ++l)
            for (int r = 0; r < RIGHT; ++r) sums[l][r].add(load(left[l] + i), load(right[r] + i));
#pragma GCC unroll 4  // or the sums would not stay in registers
    for (int l = 0; l < LEFT; ++l)
#pragma GCC unroll 4
        for (int r = 0; r < RIGHT; ++r) out[r][first + l] += sums[l][r].value();
    for (; i < end; ++i)
        for (int l = 0; l < LEFT; ++l)
            for (int r = 0; r < RIGHT; ++r) out[r][first + l] += conj(T(left[l][i])) * right[r][i];
}

// The same for any numbers of vectors, in tiles that fill the registers.
template <class Stored, class T>
void add_inner_products(const Stored* const* left, Size lefts, const T* const* right, Size rights,
                        Size begin, Size end, T* const* out) {
    auto with_all_left = [&](auto tile_rights, Size r) {
        constexpr int RIGHT = tile_rights, LEFT = is_complex<T> ? 2 : 4;
        Size l = 0;
        for (; l + LEFT <= lefts; l += LEFT)
            add_inner_products<LEFT, RIGHT>(left + l, right + r, begin, end, out + r, l);
        for (; l < lefts; ++l)
            add_inner_products<1, RIGHT>(left + l, right + r, begin, end, out + r, l);
    };
    constexpr int RIGHT = is_complex<T> ? 2 : 3;
    Size r = 0;
    for (; r + RIGHT <= rights; r += RIGHT) with_all_left(std::integral_constant<int, RIGHT>(), r);
    for (; r < rights; ++r) with_all_left(std::integral_constant<int, 1>(), r);
}

template <class T> T inner(const T* left, const T* right, Size length) {
    InnerSum<T> even, odd;
    Size i = 0;
    for (; i + 2 * PER_LANES<T> <= length; i += 2 * PER_LANES<T>) {
        even.add(load(left + i), load(right + i));
        odd.add(load(left + i + PER_LANES<T>), load(right + i + PER_LANES<T>));
    }
    T sum = InnerSum<T>{even.real + odd.real, even.imag + odd.imag}.value();
    for (; i < length; ++i) sum += conj(left[i]) * right[i];
    return sum;
}

template <class T> double energy(const T* values, Size length) {
    return std::real(inner(values, values, length));
}

// out = start + factor row. `start` may be `out`.
template <class T> void add_row(T* out, const T* start, T factor, const T* row, Size length) {
    Size i = 0;
    for (; i + PER_LANES<T> <= length; i += PER_LANES<T>)
        store(out + i, load(start + i) + times(factor, load(row + i)));
    for (; i < length; ++i) out[i] = start[i] + factor * row[i];
}

// out += the sum of the rows, each times its factor, over the entries from begin to end. With
// SQUARES, the weighted squares of the rows' real and imaginary parts go to those of `squares`.
template <bool SQUARES = false, class Stored, class T>
void add_rows(T* out, const T* factors, const Stored* const* rows, Size count, Size begin, Size end,
              T* squares = nullptr, const double* weights = nullptr) {
    constexpr int STREAMS = 8, BLOCK = 4, STEP = PER_LANES<T>;  // more streams defeat prefetching
    for (Size first = 0; first < count; first += STREAMS) {
        Size last = std::min(count, first + STREAMS), i = begin;
        for (; i + BLOCK * STEP <= end; i += BLOCK * STEP) {
            Lanes sums[BLOCK], sizes[BLOCK];
            for (int b = 0; b < BLOCK; ++b) {
                sums[b] = load(out + i + b * STEP);
                if constexpr (SQUARES) sizes[b] = load(squares + i + b * STEP);
            }
            for (Size row = first; row < last; ++row)
                for (int b = 0; b < BLOCK; ++b) {
                    Lanes entries = load(rows[row] + i + b * STEP);
                    sums[b] += times(factors[row], entries);
                    if constexpr (SQUARES) sizes[b] += weights[row] * entries * entries;
                }
            for (int b = 0; b < BLOCK; ++b) {
                store(out + i + b * STEP, sums[b]);
                if constexpr (SQUARES) store(squares + i + b * STEP, sizes[b]);
            }
        }
        for (Size row = first; row < last; ++row)
            for (Size j = i; j < end; ++j) {
                out[j] += factors[row] * T(rows[row][j]);
                if constexpr (SQUARES) squares[j] += weights[row] * squared(T(rows[row][j]));
            }
    }
}

inline Lanes larger(Lanes a, Lanes b) { return a > b ? a : b; }

struct Best {
    Size index;
    double key;
};

// The first of the largest keys. They are 0 or more, and padded with zeros.
inline Best first_best(const Vector<double>& keys) {
    constexpr Size SPAN = 32;  // the search goes a span at a time, and then within one
    auto top_of = [&](Size begin, Size end) {
        Lanes tops[8 / WIDTH] = {};
        for (Size i = begin; i < end; i += 8)
            for (int b = 0; b < 8 / WIDTH; ++b)
                tops[b] = larger(tops[b], load(&keys[i + b * WIDTH]));
        for (int b = 1; b < 8 / WIDTH; ++b) tops[0] = larger(tops[0], tops[b]);
        double top = 0;
        for (int lane = 0; lane < WIDTH; ++lane) top = std::max(top, double(tops[0][lane]));
        return top;
    };
    Size length = count_of(keys), index = 0;
    double top = top_of(0, length), least = TIED * TIED * top;
    while (index + SPAN < length && top_of(index, index + SPAN) < least) index += SPAN;
    while (index + 1 < length && !(keys[index] >= least)) ++index;
    return {index, top};
}

}  // namespace bmp
