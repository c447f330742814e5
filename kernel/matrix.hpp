// Passes over the user's matrix, which is only ever read, in its own order and precision.
#pragma once

#include "products.hpp"
#include "team.hpp"

namespace bmp {

struct Matrix {
    const void* entries;
    Size rows, columns, stride;  // from one row to the next; if `is_by_column`, one column
    bool is_by_column, is_single;

    Size down() const { return is_by_column ? 1 : stride; }
    Size across() const { return is_by_column ? stride : 1; }

    template <class T, class Action> void with_entries(const Action& action) const {
        if (is_single) action(static_cast<const Single<T>*>(entries));
        else action(static_cast<const T*>(entries));
    }
};

// Multiplies a matrix's adjoint with `probe`.
template <class T> class Scanner {
  public:
    const Matrix matrix;
    Vector<double> weights;  // a row of weight 0 may be skipped
    Vector<T> probe;
    Team* team;
    Size scans = 0;

    Scanner(const Matrix& of, Team& on) : matrix(of), weights(of.rows), probe(of.rows), team(&on) {}

    // Has the first pass keep a copy in 16 bits, which rough scans read in place of the matrix.
    void keep_brief_copy() {
        if (is_complex<T>) return;
        Size lines = matrix.is_by_column ? matrix.columns : matrix.rows;
        try {
            brief_ = Table<Brief>(lines, matrix.rows + matrix.columns - lines);
        } catch (const std::bad_alloc&) {  // it would only have saved time
        }
    }
    void drop_brief_copy() { brief_ = {}; }
    bool is_rough() const { return brief_.rows; }

    // With SQUARES, the parts of each of `squares` add up to the column's weighted squared norm.
    template <bool SQUARES> void scan_exactly(T* products, T* squares = nullptr) {
        matrix.with_entries<T>(
            [&](auto* entries) { pass<SQUARES>(entries, matrix.stride, products, squares); });
    }

    void scan(T* products) {
        if (!is_rough()) scan_exactly<false>(products);
        else if constexpr (!is_complex<T>) pass<false>(brief_[0], brief_.stride, products, nullptr);
    }

  private:
    static constexpr Size TILE_ENTRIES = 1 << 17, TILE_COLUMNS = 1 << 12;
    static constexpr Size LEAST_BAND = 64, MOST_BANDS = 16;

    template <bool SQUARES, class Stored>
    void pass(const Stored* entries, Size stride, T* products, T* squares) {
        ++scans;
        if (matrix.is_by_column) by_column<SQUARES>(entries, stride, products, squares);
        else by_row<SQUARES>(entries, stride, products, squares);
    }

    template <bool SQUARES, class Stored>
    void by_column(const Stored* entries, Size stride, T* products, T* squares) {
        Runs runs(matrix.columns, std::max<Size>(1, TILE_ENTRIES / matrix.rows));
        std::fill_n(products, matrix.columns, T(0));
        team->share(runs.count, matrix.rows * matrix.columns, [&](Size run, Size) {
            for (Size first = runs.begin(run); first < runs.end(run); first += 4) {
                Size count = std::min<Size>(4, runs.end(run) - first);
                const Stored* columns[4];
                for (Size c = 0; c < count; ++c) columns[c] = entries + (first + c) * stride;
                add_inner_products(columns, count, probe.data(), matrix.rows, products + first);
                for (Size c = 0; SQUARES && c < count; ++c) {
                    squares[first + c] = square_of(columns[c]);
                    abbreviate(columns[c], first + c, 0, matrix.rows);
                }
            }
        });
    }

    template <class Stored> double square_of(const Stored* column) const {
        double square = 0;
#pragma omp simd reduction(+ : square)
        for (Size i = 0; i < matrix.rows; ++i) square += weights[i] * squared(T(column[i]));
        return square;
    }

    // Bands of rows each have sums of their own, which are then added in order.
    template <bool SQUARES, class Stored>
    void by_row(const Stored* entries, Size stride, T* products, T* squares) {
        Size rows = matrix.rows, columns = matrix.columns;
        Runs bands(rows, std::max({LEAST_BAND, rows / MOST_BANDS, TILE_ENTRIES / columns}));
        Runs spans(columns, TILE_COLUMNS);
        if (!band_sums_.rows) band_sums_ = Table<T>(2 * (bands.count - 1), columns);
        team->share(bands.count * spans.count, rows * columns, [&](Size tile, Size) {
            Size band = tile / spans.count, span = tile % spans.count;
            Size begin = spans.begin(span), end = spans.end(span);
            T* sums = band ? band_sums_[2 * band - 2] : products;
            T* sizes = band ? band_sums_[2 * band - 1] : squares;
            std::fill(sums + begin, sums + end, T(0));
            if (SQUARES) std::fill(sizes + begin, sizes + end, T(0));
            for (Size i = bands.begin(band); i < bands.end(band);) {
                const Stored* lines[STREAMS];
                T factors[STREAMS];
                Size count = 0, first = i;
                for (; i < bands.end(band) && count < STREAMS; ++i) {
                    lines[count] = entries + i * stride;
                    factors[count] = conj(probe[i]);
                    count += SQUARES || weights[i] > 0;  // the norms must see every NaN
                }
                add_rows<SQUARES>(sums, factors, lines, count, begin, end, sizes, &weights[first]);
                for (Size l = 0; SQUARES && l < count; ++l)
                    abbreviate(lines[l], first + l, begin, end);
            }
        });
        for (Size band = 1; band < bands.count; ++band) {
            add_row(products, T(1), band_sums_[2 * band - 2], columns);
            if (SQUARES) add_row(squares, T(1), band_sums_[2 * band - 1], columns);
        }
        for (Size j = 0; is_complex<T> && j < columns; ++j) products[j] = conj(products[j]);
    }

    // Part of a row or a column, while it is still in the cache.
    template <class Stored>
    void abbreviate(const Stored* entries, Size line, Size begin, Size end) {
        if constexpr (!is_complex<T>) {
            if (!is_rough()) return;
            Brief* out = brief_[line];
            for (Size i = begin; i < end; ++i) out[i] = Brief(float(entries[i]));
        }
    }

    Table<T> band_sums_;
    Table<Brief> brief_;
};

}  // namespace bmp
