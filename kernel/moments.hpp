// The Gram matrix of a tall table [1 A y], whose rows are weighted and less an origin.
#pragma once

#include "design.hpp"
#include "watch.hpp"

namespace bmp {

struct TallTable {
    Matrix matrix;
    const double *y, *origin, *roots;  // the roots of the weights may be null
    const Size* rows;                  // those that count, or null for all
    Size count;

    Size width() const { return matrix.columns + 2; }

    void read(Size place, double* out) const {
        Size i = rows ? rows[place] : place, columns = matrix.columns;
        double root = roots ? roots[i] : 1;
        matrix.with_entries<double>([&](auto* entries) {
            auto* row = entries + i * matrix.down();
            for (Size j = 0, across = matrix.across(); j < columns; ++j)
                out[1 + j] = root * (row[j * across] - origin[j]);
        });
        out[0] = root;
        out[1 + columns] = root * (y[i] - origin[columns]);
    }
};

// Only its upper triangle is whole.
inline Table<double> upper_gram(const TallTable& table, Team& team, Watch& watch) {
    constexpr Size TILE_ROWS = 96, BLOCK = 4, SPAN = BLOCK * Register<double>::STEP;
    Size width = table.width(), length = padded(width + 2, SPAN);
    Runs runs(table.count, std::max(table.count / 8, 16 * width));
    std::vector<Table<double>> sums(runs.count);
    team.share(runs.count, table.count * width, [&](Size run, Size member) {
        Table<double>&sum = sums[run] = Table<double>(length, length), tile(TILE_ROWS, length);
        std::fill(sum.entries.begin(), sum.entries.end(), 0.0);
        std::fill(tile.entries.begin(), tile.entries.end(), 0.0);
        for (Size first = runs.begin(run); first < runs.end(run); first += TILE_ROWS) {
            if (member == 0 ? watch.should_stop() : watch.is_cut()) throw Unsuitable();
            tile.rows = std::min(TILE_ROWS, runs.end(run) - first);
            for (Size i = 0; i < tile.rows; ++i) table.read(first + i, tile[i]);
            for (Size at = 0; at < width; at += SPAN) {
                for (Size j = 0; j < std::min(width, at + SPAN); j += 3) {
                    double* out[] = {sum[j], sum[j + 1], sum[j + 2]};
                    const double* factors[] = {tile[0] + j, tile[0] + j + 1, tile[0] + j + 2};
                    combine_rows<BLOCK, true>(out, factors, tile.stride, tile, at);
                }
            }
        }
    });
    for (Size run = 1; run < runs.count; ++run)
        add_row(sums[0][0], 1.0, sums[run][0], count_of(sums[0].entries));
    return std::move(sums[0]);
}

}  // namespace bmp
