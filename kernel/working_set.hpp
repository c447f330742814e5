// The atoms at hand, in numbered slots, with their columns and the rows of their Gram matrix.
#pragma once

#include <deque>

#include "design.hpp"

namespace bmp {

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
        for (Size begin = 0; begin < length; begin += DEPTH) {
            for (Size i = 0, step; i < height; i += step) {
                step = i + TILE <= height ? TILE : 1;
                Size needed =
                    is_symmetric
                        ? std::min(width, padded(std::max<Size>(0, shift + r + i + step - l), 4))
                        : width;
                auto add = step == 1 ? add_tiles<1, T, T> : add_tiles<TILE, T, T>;
                add(left + l, needed, right + r + i, begin, std::min(length, begin + DEPTH),
                    corner + i);
            }
        }
    });
    if (!is_symmetric) return;
    team.share(down, rights * rights, [&](Size block, Size) {
        for (Size l = block * BLOCK + 1; l < rights; ++l)
            for (Size r = block * BLOCK; r < std::min(l, (block + 1) * BLOCK); ++r)
                out[r][shift + l] = conj(out[l][shift + r]);
    });
}

// Hands out rows of one length, and takes them back for reuse.
template <class T> class RowPool {
  public:
    explicit RowPool(Size length) : length_(length) {}

    void reserve(Size count) {
        if (count <= count_of(spare_)) return;
        Table<T>& table = tables_.emplace_back(count - count_of(spare_), length_);
        for (Size row = table.rows - 1; row >= 0; --row) spare_.push_back(table[row]);
    }
    T* take() {
        if (spare_.empty()) reserve(8);
        T* row = spare_.back();
        spare_.pop_back();
        std::fill(row + length_, row + padded<T>(length_), T(0));
        return row;
    }
    void give_back(const T* row) {
        if (row) spare_.push_back(const_cast<T*>(row));
    }

  private:
    Size length_;
    std::deque<Table<T>> tables_;
    std::vector<T*> spare_;
};

// It holds one of three things. A few atoms are fetched after each scan, by `renew`. With
// `hold_all` every atom has a slot, and each one that enters costs a scan for its Gram row. With
// `borrow` they all come from tables that many signals share.
template <class T, class G> class WorkingSet {
  public:
    Indices atoms;  // by slot
    std::vector<const T*> columns;
    std::vector<const G*> gram;  // gram[j][s] is the inner product of atom s with atom j

    WorkingSet(Design<T>& design, double ridge, Team& team)
        : design_(design), ridge_(ridge), team_(team), column_pool_(design.rows),
          gram_pool_(design.atoms) {}

    Size size() const { return count_of(atoms); }

    void hold_all() {
        for (Size slot = 0; slot < size(); ++slot) {
            column_pool_.give_back(columns[slot]);
            gram_pool_.give_back(gram[slot]);
        }
        atoms.resize(design_.atoms);
        std::iota(atoms.begin(), atoms.end(), 0);
        columns.assign(atoms.size(), nullptr);
        gram.assign(atoms.size(), nullptr);
    }

    void borrow(const Table<T>& all_columns, const Table<G>& all_gram) {
        hold_all();
        for (Size slot = 0; slot < size(); ++slot) {
            columns[slot] = all_columns[slot];
            gram[slot] = all_gram[slot];
        }
    }

    const G* gram_row(Size slot) {
        if constexpr (!is_single<G>) {
            if (!gram[slot]) scan_for(slot);
        }
        return gram[slot];
    }

    void scan_for(Size slot) {
        T *column = column_pool_.take(), *row = gram_pool_.take();
        design_.fetch(&slot, 1, &column);
        design_.scan(column, row);
        row[slot] = energy(column, design_.rows) + ridge_;
        columns[slot] = column;
        gram[slot] = row;
    }

    // The inner product of every atom at hand with `values`.
    void correlate(const Vector<T>& values, T* out) const {
        const T* right = values.data();
        multiply_all(columns.data(), size(), &right, 1, count_of(values), &out, false, team_);
    }

    // Moves the `kept` slots to the front, in that order, and puts `fresh` atoms after them.
    void renew(const Indices& kept, const Indices& fresh) {
        Size start = count_of(kept), added = count_of(fresh), end = start + added;
        Indices new_atoms(end);
        std::vector<const T*> new_columns(end);
        for (Size slot = 0; slot < start; ++slot) {
            new_atoms[slot] = atoms[kept[slot]];
            std::swap(new_columns[slot], columns[kept[slot]]);
        }
        for (const T* column : columns) column_pool_.give_back(column);
        column_pool_.reserve(added);
        std::vector<T*> fetched(added), rows(end);
        for (Size i = 0; i < added; ++i) {
            new_atoms[start + i] = fresh[i];
            new_columns[start + i] = fetched[i] = column_pool_.take();
        }
        design_.fetch(fresh.data(), added, fetched.data());
        atoms = std::move(new_atoms);
        columns = std::move(new_columns);

        if (spare_gram_.rows < end) spare_gram_ = Table<T>(end + end / 2, end + end / 2);
        for (Size slot = 0; slot < end; ++slot) rows[slot] = spare_gram_[slot];
        multiply_all(columns.data(), end, columns.data() + start, added, padded(design_.rows),
                     rows.data() + start, true, team_);
        Runs runs(end, 32);
        team_.share(runs.count, start * end, [&](Size run, Size) {
            for (Size slot = runs.begin(run); slot < runs.end(run); ++slot) {
                T* row = rows[slot];
                std::fill(row + end, row + padded(end), T(0));
                if (slot >= start) {
                    row[slot] += ridge_;
                    continue;
                }
                for (Size other = 0; other < start; ++other)
                    row[other] = gram[kept[slot]][kept[other]];
                for (Size other = start; other < end; ++other) row[other] = conj(rows[other][slot]);
            }
        });
        gram.assign(rows.begin(), rows.end());
        std::swap(own_gram_, spare_gram_);
    }

  private:
    Design<T>& design_;
    double ridge_;
    Team& team_;
    RowPool<T> column_pool_;
    RowPool<G> gram_pool_;
    Table<T> own_gram_, spare_gram_;
};

}  // namespace bmp
