// A as the solvers see it: rows weighted and centred, and every column of norm 1.
// The user's matrix is only ever read, in the order and the precision in which it is stored.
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

// Thrown where double precision will not do. The Python solver then takes over.
struct Unsuitable {};

template <class T> class Design {
  public:
    const Size rows, atoms;
    Size samples = 0, scans = 0;  // rows of weight above 0, and passes over the matrix
    Vector<double> roots;         // of the weights
    double total_weight = 0;
    Vector<double> norms;           // of the weighted columns, with their means
    Vector<double> inverse_scales;  // 0 for a column that is zero, or constant
    Vector<T> means;                // of the columns, if there is an intercept; else zeros

    Design(const Matrix& matrix, bool intercept, Team& team)
        : rows(matrix.rows), atoms(matrix.columns), roots(rows), norms(atoms),
          inverse_scales(atoms), means(atoms, T(0)), matrix_(matrix), intercept_(intercept),
          team_(&team), weights_(rows), probe_(rows) {}

    void work_with(Team& team) { team_ = &team; }

    // `stride` is that of the weights, which may be null.
    void set_weights(const double* weights, Size stride) {
        samples = 0, total_weight = 0;
        for (Size i = 0; i < rows; ++i) {
            weights_[i] = weights ? weights[i * stride] : 1;
            roots[i] = weights ? std::sqrt(weights_[i]) : 1;
            samples += weights_[i] > 0;
            total_weight += weights_[i];
        }
    }

    // Takes the mean out of weighted samples, if there is an intercept, and returns it.
    T centre(T* values, int rounds = 2) const {  // the second removes the rounding of a large mean
        T mean = 0;
        for (int round = 0; intercept_ && round < rounds; ++round) {
            T sum = 0;
            for (Size i = 0; i < rows; ++i) sum += roots[i] * values[i];
            sum /= total_weight;
            for (Size i = 0; i < rows; ++i) values[i] -= roots[i] * sum;
            mean += sum;
        }
        return mean;
    }

    // Has `measure` keep a copy of the matrix in 16 bits, which later scans may read in its place.
    void keep_brief_copy() {
        try {
            if (!is_complex<T>)
                brief_ =
                    matrix_.is_by_column ? Table<Brief>(atoms, rows) : Table<Brief>(rows, atoms);
        } catch (const std::bad_alloc&) {  // it would only have saved time
        }
    }
    void drop_brief_copy() { brief_ = {}; }
    bool has_brief_copy() const { return brief_.rows; }

    // Finds the norms, and makes the first scan in the same pass.
    void measure(const T* residual, T* products) {
        Vector<T> squares(atoms);
        for (Size i = 0; i < rows; ++i) probe_[i] = roots[i] * residual[i];
        multiply<true>(products, squares.data());
        if (intercept_) {
            for (Size i = 0; i < rows; ++i) probe_[i] = weights_[i] / total_weight;
            multiply<false>(means.data(), nullptr);
        }
        for (Size j = 0; j < atoms; ++j) {
            double square = std::real(squares[j]) + std::imag(squares[j]), centred = square;
            bool is_tiny = square < SMALLEST_SQUARE && products[j] != T(0);
            if (is_tiny || !(square <= LARGEST_SQUARE)) throw Unsuitable();
            norms[j] = std::sqrt(square);
            if (square && (square < 1e-40 || square > 1e40)) drop_brief_copy();
            if (intercept_) centred = centred_square(j, square);
            bool is_constant = centred <= squared(8 * EPS) * square;
            inverse_scales[j] = is_constant ? 0 : 1 / (intercept_ ? std::sqrt(centred) : norms[j]);
            products[j] *= inverse_scales[j];
        }
    }

    // The inner product of every atom with `values`, which are centred. It is rough for as long as
    // there is a brief copy.
    void scan(const T* values, T* products) {
        for (Size i = 0; i < rows; ++i) probe_[i] = roots[i] * values[i];
        if constexpr (!is_complex<T>)
            if (has_brief_copy()) multiply<false>(brief_[0], brief_.stride, products, nullptr);
        if (!has_brief_copy()) multiply<false>(products, nullptr);
        for (Size j = 0; j < atoms; ++j) products[j] *= inverse_scales[j];
    }

    void fetch(const Size* chosen, Size count, T* const* columns) const {
        matrix_.with_entries<T>([&](auto* entries) {
            Runs bands(rows, std::max<Size>(8, FETCH_ENTRIES / std::max<Size>(1, count)));
            team_->share(bands.count, 8 * count * rows, [&](Size band, Size) {
                copy_band(entries, chosen, count, columns, bands.begin(band), bands.end(band));
            });
        });
        if (intercept_)
            team_->share(count, count * rows, [&](Size c, Size) { centre(columns[c], 1); });
    }

  private:
    static constexpr double SMALLEST_SQUARE = 1e-280, LARGEST_SQUARE = 1e280;
    static constexpr double CANCELLED = 1e-6;  // a smaller centred share is measured again
    static constexpr Size FETCH_ENTRIES = 1 << 13, TILE_ENTRIES = 1 << 17;
    static constexpr Size LEAST_BAND = 64, MOST_BANDS = 16, MOST_TILE_COLUMNS = 1 << 12;

    double centred_square(Size atom, double square) {
        means[atom] = conj(means[atom]);
        double centred = square - total_weight * squared(means[atom]);
        if (centred >= CANCELLED * square) return centred;
        T* column = probe_.data();
        inverse_scales[atom] = 1;
        fetch(&atom, 1, &column);
        return energy(column, rows);
    }

    // A cache line of each column at a time. In row order, each entry read costs a line of its own.
    template <class Stored>
    void copy_band(const Stored* entries, const Size* chosen, Size count, T* const* columns,
                   Size begin, Size end) const {
        Size down = matrix_.down(), across = matrix_.across();
        Size whole = matrix_.is_by_column ? begin : end - (end - begin) % LINE;
        auto copy = [&](Size top, auto height) {
            for (Size c = 0; c < count; ++c) {
                const Stored* column = entries + chosen[c] * across + top * down;
                T mean = means[chosen[c]], *out = columns[c] + top;
                const double scale = inverse_scales[chosen[c]], *root = &roots[top];
#pragma omp simd
                for (Size i = 0; i < Size(height); ++i)
                    out[i] = (T(column[i * down]) - mean) * (root[i] * scale);
            }
        };
        for (Size top = begin; top < whole; top += LINE)
            copy(top, std::integral_constant<Size, LINE>());
        if (whole < end) copy(whole, end - whole);
    }

    // Part of a row or a column, just after the first pass has read it.
    template <class Stored>
    void abbreviate(const Stored* entries, Size line, Size begin, Size end) {
        if constexpr (!is_complex<T> && !std::is_same_v<Stored, Brief>) {
            if (!brief_.rows) return;
            Brief* out = brief_[line];
            for (Size i = begin; i < end; ++i)
                out[i] = Brief(float(entries[line * matrix_.stride + i]));
        }
    }

    // The adjoint times `probe_`. With SQUARES, the parts of each entry of `squares` add up to the
    // column's weighted squared norm.
    template <bool SQUARES> void multiply(T* products, T* squares) {
        matrix_.with_entries<T>(
            [&](auto* entries) { multiply<SQUARES>(entries, matrix_.stride, products, squares); });
    }

    template <bool SQUARES, class Stored>
    void multiply(const Stored* entries, Size stride, T* products, T* squares) {
        ++scans;
        if (matrix_.is_by_column) multiply_columns<SQUARES>(entries, stride, products, squares);
        else multiply_rows<SQUARES>(entries, stride, products, squares);
    }

    template <bool SQUARES, class Stored>
    void multiply_columns(const Stored* entries, Size stride, T* products, T* squares) {
        const T* probe = probe_.data();
        Runs runs(atoms, std::max<Size>(1, TILE_ENTRIES / rows));
        std::fill_n(products, atoms, T(0));
        team_->share(runs.count, rows * atoms, [&](Size run, Size) {
            for (Size first = runs.begin(run); first < runs.end(run); first += 4) {
                Size count = std::min<Size>(4, runs.end(run) - first);
                const Stored* columns[4];
                for (Size c = 0; c < count; ++c) columns[c] = entries + (first + c) * stride;
                T* out = products + first;
                add_inner_products<1>(columns, count, &probe, 0, rows, &out);
                for (Size c = 0; SQUARES && c < count; ++c)
                    squares[first + c] = square_of(columns[c]),
                                    abbreviate(entries, first + c, 0, rows);
            }
        });
    }

    template <class Stored> double square_of(const Stored* column) const {
        double square = 0;
#pragma omp simd reduction(+ : square)
        for (Size i = 0; i < rows; ++i) square += weights_[i] * squared(T(column[i]));
        return square;
    }

    // Bands of rows each have sums of their own, which are then added in order.
    template <bool SQUARES, class Stored>
    void multiply_rows(const Stored* entries, Size stride, T* products, T* squares) {
        Runs bands(rows, std::max({LEAST_BAND, rows / MOST_BANDS, TILE_ENTRIES / atoms}));
        Runs spans(atoms, MOST_TILE_COLUMNS);
        if (band_sums_.rows < 2 * (bands.count - 1))
            band_sums_ = Table<T>(2 * (bands.count - 1), atoms);
        team_->share(bands.count * spans.count, rows * atoms, [&](Size tile, Size) {
            Size band = tile / spans.count, begin = spans.begin(tile % spans.count);
            Size end = spans.end(tile % spans.count);
            T* sums = band ? band_sums_[2 * band - 2] : products;
            T* sizes = band ? band_sums_[2 * band - 1] : squares;
            std::fill(sums + begin, sums + end, T(0));
            if (SQUARES) std::fill(sizes + begin, sizes + end, T(0));
            for (Size i = bands.begin(band); i < bands.end(band);) {
                const Stored* lines[8];
                T factors[8];
                Size count = 0, first = i;
                for (; i < bands.end(band) && count < 8; ++i) {
                    lines[count] = entries + i * stride, factors[count] = conj(probe_[i]);
                    count += SQUARES || weights_[i] > 0;  // the norms must see every NaN
                }
                add_rows<SQUARES>(sums, factors, lines, count, begin, end, sizes, &weights_[first]);
                for (Size row = first; SQUARES && row < i; ++row)
                    abbreviate(entries, row, begin, end);
            }
        });
        for (Size band = 1; band < bands.count; ++band) {
            add_row(products, T(1), band_sums_[2 * band - 2], atoms);
            if (SQUARES) add_row(squares, T(1), band_sums_[2 * band - 1], atoms);
        }
        for (Size j = 0; is_complex<T> && j < atoms; ++j) products[j] = conj(products[j]);
    }

    Matrix matrix_;
    bool intercept_;
    Team* team_;
    Vector<double> weights_;
    Vector<T> probe_;
    Table<T> band_sums_;
    Table<Brief> brief_;
};

// out[r][l] = the inner product of left[l] with right[r]. If the last vectors of `left` are those
// of `right`, `is_symmetric` spares half of their products.
template <class T>
void multiply_all(const T* const* left, Size lefts, const T* const* right, Size rights, Size length,
                  T* const* out, bool is_symmetric, Team& team) {
    constexpr Size BLOCK = 48, DEPTH = 512;  // a block of this depth stays in the second cache
    constexpr int TILE = is_complex<T> ? 2 : 3;
    Size across = (lefts + BLOCK - 1) / BLOCK, down = (rights + BLOCK - 1) / BLOCK;
    Size shift = lefts - rights;
    team.share(across * down, lefts * length * (1 + rights / 4), [&](Size tile, Size) {
        Size l = tile % across * BLOCK, r = tile / across * BLOCK;
        Size width = std::min(BLOCK, lefts - l), height = std::min(BLOCK, rights - r);
        T* corner[BLOCK];
        for (Size i = 0; i < height; ++i) std::fill_n(corner[i] = out[r + i] + l, width, T(0));
        for (Size begin = 0; begin < length; begin += DEPTH)
            for (Size i = 0, step; i < height; i += step) {
                step = i + TILE <= height ? TILE : 1;
                Size needed =
                    is_symmetric
                        ? std::min(width, padded(std::max<Size>(0, shift + r + i + step - l), 4))
                        : width;
                auto add = step == 1 ? add_inner_products<1, T, T> : add_inner_products<TILE, T, T>;
                add(left + l, needed, right + r + i, begin, std::min(length, begin + DEPTH),
                    corner + i);
            }
    });
    if (!is_symmetric) return;
    team.share(down, rights * rights, [&](Size block, Size) {
        for (Size l = block * BLOCK + 1; l < rights; ++l)
            for (Size r = block * BLOCK; r < std::min(l, (block + 1) * BLOCK); ++r)
                out[r][shift + l] = conj(out[l][shift + r]);
    });
}

}  // namespace bmp
