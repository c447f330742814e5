// Inner products and sums of rows: the loops that take the time.
#pragma once

#include "registers.hpp"

namespace bmp {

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
    for (; i + R::STEP <= end; i += R::STEP) {
        for (int l = 0; l < LEFT; ++l)
            for (int r = 0; r < RIGHT; ++r)
                sums[l][r].add(R::load(left[l] + i), R::load(right[r] + i));
    }
#pragma GCC unroll 4  // or the sums would not stay in registers
    for (int r = 0; r < RIGHT; ++r)
#pragma GCC unroll 4
        for (int l = 0; l < LEFT; ++l) out[r][first + l] += sums[l][r].value();
    for (; i < end; ++i) {
        for (int l = 0; l < LEFT; ++l)
            for (int r = 0; r < RIGHT; ++r) out[r][first + l] += conj(T(left[l][i])) * right[r][i];
    }
}

// The same for any number of vectors on the left, in tiles that fill the registers.
template <int RIGHT, class Stored, class T>
inline void add_tiles(const Stored* const* left, Size lefts, const T* const* right, Size begin,
                      Size end, T* const* out) {
    constexpr int LEFT = is_complex<T> ? 2 : 4;
    Size l = 0;
    for (; l + LEFT <= lefts; l += LEFT) add_tile<LEFT, RIGHT>(left + l, right, begin, end, out, l);
    for (; l < lefts; ++l) add_tile<1, RIGHT>(left + l, right, begin, end, out, l);
}

// out[l] += the inner product of left[l] with one vector.
template <class Stored, class T>
inline void add_inner_products(const Stored* const* left, Size lefts, const T* right, Size length,
                               T* out) {
    add_tiles<1>(left, lefts, &right, 0, length, &out);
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

constexpr Size STREAMS = 8;  // rows that are read side by side; more would defeat the prefetcher

// One block of registers of `add_rows`.
template <int BLOCK, bool SQUARES, class Stored, class T>
inline void add_block(T* out, const T* factors, const Stored* const* rows, Size count, Size at,
                      T* squares, const double* weights) {
    using R = Register<T>;
    R sums[BLOCK], sizes[BLOCK];
    for (int b = 0; b < BLOCK; ++b) sums[b] = R::load(out + at + b * R::STEP);
    for (int b = 0; SQUARES && b < BLOCK; ++b) sizes[b] = R::load(squares + at + b * R::STEP);
    for (Size row = 0; row < count; ++row) {
        for (int b = 0; b < BLOCK; ++b) {
            R entries = R::load(rows[row] + at + b * R::STEP);
            sums[b].add(factors[row], entries);
            if constexpr (SQUARES) sizes[b].lanes += weights[row] * entries.lanes * entries.lanes;
        }
    }
    for (int b = 0; b < BLOCK; ++b) sums[b].store(out + at + b * R::STEP);
    for (int b = 0; SQUARES && b < BLOCK; ++b) sizes[b].store(squares + at + b * R::STEP);
}

// out += the sum of the rows, each times its factor, from entry `begin` to `end`. With SQUARES,
// the weighted squares of the rows' entries go to `squares`, spread over its parts.
template <bool SQUARES = false, class Stored, class T>
inline void add_rows(T* out, const T* factors, const Stored* const* rows, Size count, Size begin,
                     Size end, T* squares = nullptr, const double* weights = nullptr) {
    constexpr int BLOCK = SQUARES || is_complex<T> ? 4 : 8, STEP = Register<T>::STEP;
    for (; count > 0; count -= STREAMS, factors += STREAMS, rows += STREAMS) {
        Size now = std::min<Size>(count, STREAMS), i = begin;
        for (; i + BLOCK * STEP <= end; i += BLOCK * STEP)
            add_block<BLOCK, SQUARES>(out, factors, rows, now, i, squares, weights);
        for (; i + STEP <= end; i += STEP)
            add_block<1, SQUARES>(out, factors, rows, now, i, squares, weights);
        for (; i < end; ++i) {
            for (Size row = 0; row < now; ++row) {
                out[i] += factors[row] * T(rows[row][i]);
                if constexpr (SQUARES) squares[i] += weights[row] * squared(T(rows[row][i]));
            }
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
    for (Size row = 0; row < table.rows; ++row) {
        for (int b = 0; b < BLOCK; ++b)
            for (int o = 0; o < 3; ++o)
                sums[o][b].add(factors[o][row * step], R::load(table[row] + at + b * R::STEP));
    }
#pragma GCC unroll 3
    for (int o = 0; o < 3; ++o)
#pragma GCC unroll 4
        for (int b = 0; b < BLOCK; ++b) {
            if (ADDS) sums[o][b].lanes += R::load(out[o] + at + b * R::STEP).lanes;
            sums[o][b].store(out[o] + at + b * R::STEP);
        }
}

}  // namespace bmp
