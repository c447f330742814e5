// The kernel's functions on NumPy arrays. bmp_cli/core/kernel.py says what each one does.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <variant>

#include "batch.hpp"
#include "descent.hpp"
#include "moments.hpp"
#include "quadratics.hpp"

namespace nb = nanobind;
using namespace bmp;

namespace {

using AnyArray = nb::ndarray<nb::ro, nb::device::cpu>;
template <class T, int AXES>
using Packed = nb::ndarray<T, nb::ndim<AXES>, nb::c_contig, nb::device::cpu>;

void require(bool holds, const char* message) {
    if (!holds) throw nb::value_error(message);
}

template <class T> bool holds(const AnyArray& array) {
    return array.is_valid() && array.dtype() == nb::dtype<T>();
}

// Bytes are made far faster than arrays, and much of what is returned is seldom read.
template <class... T> nb::tuple to_bytes(const Vector<T>&... vectors) {
    return nb::make_tuple(nb::bytearray(vectors.data(), vectors.size() * sizeof(T))...);
}

template <class T> nb::tuple to_bytes(const Codes<T>& codes) {
    return to_bytes(codes.figures, codes.support, codes.values, codes.intercepts, codes.details);
}

template <class T> Matrix matrix_of(const AnyArray& A) {
    require(holds<T>(A) || holds<Single<T>>(A), "A and y must both be real, or both be complex");
    require(A.ndim() == 2 && A.size() > 0, "A must be a matrix with entries");
    bool is_by_column = A.shape(1) == 1 ? A.stride(0) == 1 : A.stride(1) != 1;
    require(A.shape(!is_by_column) == 1 || A.stride(!is_by_column) == 1,
            "A must have contiguous rows or columns");
    return {A.data(),     Size(A.shape(0)),   Size(A.shape(1)), A.stride(is_by_column),
            is_by_column, holds<Single<T>>(A)};
}

// A vector stands for each of `count` columns. None gives null entries.
template <class T> Columns<T> columns_of(const AnyArray& array, Size rows, Size count) {
    if (!array.is_valid()) return {nullptr, count, 0, 0};
    require(holds<T>(array), "an array has the wrong type");
    bool is_matrix = array.ndim() == 2 && Size(array.shape(1)) == count;
    require((is_matrix || array.ndim() == 1) && Size(array.shape(0)) == rows,
            "an array has the wrong shape");
    return {static_cast<const T*>(array.data()), count, array.stride(0),
            is_matrix ? array.stride(1) : 0};
}

// A C-ordered array of `count` entries. None gives null.
template <class T> const T* entries_of(nb::handle array, Size count) {
    if (array.is_none()) return nullptr;
    auto packed = nb::cast<nb::ndarray<const T, nb::c_contig, nb::device::cpu>>(array, false);
    require(Size(packed.size()) == count, "an array has the wrong size");
    return packed.data();
}

Settings settings_of(const nb::tuple& fields) {
    require(fields.size() == 15, "the settings have the wrong fields");
    Size next = 0;
    auto number = [&] { return nb::cast<double>(fields[next++]); };
    auto choice = [&] {
        int index = nb::cast<int>(fields[next++]);
        require(0 <= index && index <= 2, "a setting is out of range");
        return index;
    };
    return {Solver(choice()),
            OracleKind(choice()),
            SizeRule(choice()),
            number(),
            number(),
            number(),
            number(),
            number(),
            number() != 0,
            number() != 0,
            number(),
            number(),
            number(),
            number(),
            number()};
}

Watch watch_of(const nb::tuple& clock) {
    require(clock.size() == 4, "the clock has the wrong fields");
    auto report = [function = nb::handle(clock[0])](const Watch& watch) {
        nb::gil_scoped_acquire locked;
        if (PyErr_CheckSignals()) throw nb::python_error();
        return nb::cast<double>(
            function(to_bytes(watch.steps, watch.points), Size(watch.signals_done)));
    };
    return {report, nb::cast<double>(clock[1]), nb::cast<double>(clock[2]),
            nb::cast<bool>(clock[3])};
}

// Runs `work` without the interpreter's lock. Says whether the data was suitable.
template <class Work> bool unlocked(Size threads, const Work& work) {
    require(threads > 0, "there must be a thread");
    nb::gil_scoped_release released;
    Team team(threads);
    try {
        work(team);
        return true;
    } catch (const Unsuitable&) {
        return false;
    }
}

template <class T>
nb::object pursue(const AnyArray& A, const AnyArray& y, const AnyArray& weights,
                  const Settings& settings, Size threads, bool may_copy, Watch& watch) {
    Matrix matrix = matrix_of<T>(A);
    auto signal = columns_of<T>(y, matrix.rows, 1);
    auto weighing = columns_of<double>(weights, matrix.rows, 1);
    Codes<T> codes;
    Vector<T> means, residual;
    Vector<double> norms, inverse_scales;
    double constant_outside = 0;
    bool is_solved = unlocked(threads, [&](Team& team) {
        Coder<T> coder({matrix, settings.intercept, team}, settings, team, watch, true, true);
        if (may_copy && !settings.holds_all_atoms()) coder.design.keep_brief_copy();
        coder.code(signal[0], signal.down, weighing[0], weighing.down, codes);
        constant_outside = coder.constant_outside();
        means.swap(coder.design.means), norms.swap(coder.design.norms);
        inverse_scales.swap(coder.design.inverse_scales), residual.swap(coder.fit.residual);
        residual.resize(matrix.rows);
    });
    if (!is_solved) return nb::none();
    return nb::make_tuple(to_bytes(codes), to_bytes(watch.steps, watch.points),
                          to_bytes(residual, norms, inverse_scales, means), constant_outside);
}

// A dictionary, with the array that it reads.
struct Prepared {
    AnyArray A;
    std::optional<std::variant<Dictionary<double, double>, Dictionary<double, float>,
                               Dictionary<Complex, Complex>>>
        dictionary;
};

template <class T, class G>
nb::object prepare(const AnyArray& A, const AnyArray& weights, const Settings& settings,
                   Size threads) {
    Matrix matrix = matrix_of<T>(A);
    auto weighing = columns_of<double>(weights, matrix.rows, 1);
    auto prepared = std::make_unique<Prepared>(Prepared{A, {}});
    if (!unlocked(threads, [&](Team& team) {
            prepared->dictionary.emplace(std::in_place_type<Dictionary<T, G>>, matrix, weighing,
                                         settings, team);
        }))
        return nb::none();
    return nb::capsule(prepared.release(), "dictionary",
                       [](void* own) noexcept { delete static_cast<Prepared*>(own); });
}

template <class T, class G>
nb::object code(const Design<T>& design, const Dictionary<T, G>* dictionary, const AnyArray& Y,
                const AnyArray& weights, const Settings& settings, Size threads, Watch& watch) {
    require(Y.ndim() == 2, "Y must be a matrix");
    require(settings.solver != LASSO || std::is_same_v<G, double>, "the Lasso needs real doubles");
    require(!dictionary || settings.holds_all_atoms(), "a lazy oracle takes no dictionary");
    auto signals = columns_of<T>(Y, design.rows, Y.shape(1));
    auto weighing = columns_of<double>(weights, design.rows, signals.count);
    Codes<T> codes;
    unlocked(threads, [&](Team& team) {
        codes = code_batch(design, dictionary, signals, weighing, settings, team, watch);
    });
    return to_bytes(codes);
}

template <class T> const T* hessian_of(const AnyArray& hessian, Size slots) {
    require(holds<T>(hessian) && hessian.ndim() == 2, "the Hessian has the wrong type");
    require(Size(hessian.shape(0)) == slots && Size(hessian.shape(1)) == slots,
            "the Hessian has the wrong shape");
    require(slots < 2 || hessian.stride(1) == 1, "the Hessian must have contiguous rows");
    return static_cast<const T*>(hessian.data());
}

void minimise_on_faces(const AnyArray& hessian, nb::handle descent, const Packed<double, 1>& coef,
                       nb::handle thresholds, bool nonnegative, const nb::tuple& clock) {
    Size slots = coef.size();
    const double *matrix = hessian_of<double>(hessian, slots),
                 *slopes = entries_of<double>(descent, slots);
    const double* limits = entries_of<double>(thresholds, slots);
    require(!slots || (slopes && limits), "an array is missing");
    Watch watch = watch_of(clock);
    unlocked(1, [&](Team&) {
        Projection<double> face;
        ActiveSet solver(face, nonnegative);
        RowPool<double> pool(slots);
        std::vector<double*> rows(slots);
        auto padded_row = [&](Size slot) {
            if (!rows[slot])
                std::copy_n(matrix + slot * hessian.stride(0), slots, rows[slot] = pool.take());
            return rows[slot];
        };
        solver.thresholds.assign(padded(slots), 0.0);
        std::copy_n(slopes, slots, face.new_descents(slots)),
            std::copy_n(limits, slots, solver.thresholds.data());
        for (Size slot = 0; slot < slots; ++slot) {
            if (coef(slot)) solver.hold(slot, padded_row(slot), coef(slot));
            if (watch.should_stop()) return;
        }
        solver.minimise(padded_row, [&] { return watch.should_stop(); });
        std::fill_n(coef.data(), slots, 0.0);
        for (Size p = 0; p < face.size(); ++p) coef(face.active[p]) = face.point()[p];
    });
}

template <class Index> void require_runs(const Index* starts, Size count, Size total) {
    require(starts && !starts[0] && starts[count] == total &&
                std::is_sorted(starts, starts + count + 1),
            "the starts must rise from 0 to the number of entries");
}

template <class Index> void require_below(const Index* indices, Size count, Size limit) {
    Index least = 0, most = 0;
    for (Size i = 0; i < count; ++i)
        least = std::min(least, indices[i]), most = std::max(most, indices[i]);
    require(least >= 0 && (!count || most < limit), "an index is out of range");
}

// From the thresholds, the tolerances, the groups' members and starts, and `nonnegative`.
Penalty penalty_of(const nb::tuple& fields, Size slots, Size width) {
    require(fields.size() == 5, "the penalty has the wrong fields");
    Size groups = Size(nb::len(nb::handle(fields[3]))) - 1;
    Penalty penalty{entries_of<double>(fields[0], slots),
                    entries_of<double>(fields[1], slots),
                    entries_of<Size>(fields[2], slots),
                    entries_of<Size>(fields[3], groups + 1),
                    slots,
                    groups,
                    width,
                    nb::cast<bool>(fields[4])};
    require(groups >= 0 && penalty.thresholds && penalty.tolerances && penalty.members,
            "an array is missing");
    require_runs(penalty.starts, groups, slots);
    require(std::adjacent_find(penalty.starts, penalty.starts + groups + 1) ==
                penalty.starts + groups + 1,
            "a group is empty");
    require_below(penalty.members, slots, slots);
    return penalty;
}

template <class T, class Make>
bool descend(const Make& make_quadratic, const Packed<T, 2>& coef, const nb::tuple& fields,
             Size sweeps, const nb::tuple& clock) {
    Penalty penalty = penalty_of(fields, coef.shape(0), coef.shape(1));
    Watch watch = watch_of(clock);
    nb::gil_scoped_release released;
    auto quadratic = make_quadratic();
    CoordinateDescent<T, decltype(quadratic)> solver(quadratic, penalty, coef.data());
    return solver.minimise(sweeps, [&] { return watch.should_stop(); });
}

template <class T>
bool descend_on_gram(const AnyArray& hessian, const Packed<const T, 2>& descent,
                     const Packed<T, 2>& coef, const nb::tuple& penalty, Size sweeps,
                     const nb::tuple& clock) {
    Size slots = coef.shape(0), width = coef.shape(1);
    require(descent.size() == coef.size(), "the descent has the wrong size");
    const T* matrix = hessian_of<T>(hessian, slots);
    auto make = [&] {
        return GramQuadratic<T>(matrix, hessian.stride(0), descent.data(), slots, width);
    };
    return descend<T>(make, coef, penalty, sweeps, clock);
}

// `hessian` has the atoms' entries, samples and starts; then curvature, chances, constant, ridge.
bool descend_on_columns(const nb::tuple& hessian, const Packed<const double, 2>& descent,
                        const Packed<double, 2>& coef, const nb::tuple& penalty, Size sweeps,
                        const nb::tuple& clock) {
    require(hessian.size() == 7 && descent.size() == coef.size(),
            "the quadratic has the wrong fields");
    Size slots = coef.shape(0), width = coef.shape(1), rows = nb::len(nb::handle(hessian[3]));
    Size count = hessian[1].is_none() ? slots * rows : nb::len(nb::handle(hessian[1]));
    HeldAtoms atoms{entries_of<double>(hessian[0], count),
                    entries_of<std::int32_t>(hessian[1], count),
                    entries_of<std::int64_t>(hessian[2], slots + 1), slots, rows};
    if (atoms.samples)
        require_runs(atoms.starts, slots, count), require_below(atoms.samples, count, rows);
    const double *curvature = entries_of<double>(hessian[3], rows),
                 *chances = entries_of<double>(hessian[4], rows * width);
    const double *constant = entries_of<double>(hessian[5], rows),
                 *ridge = entries_of<double>(hessian[6], slots);
    require(atoms.entries && ridge, "an array is missing");
    auto make = [&] {
        return ColumnQuadratic(atoms, curvature, chances, constant, ridge, descent.data(), width);
    };
    return descend<double>(make, coef, penalty, sweeps, clock);
}

nb::object moments(const AnyArray& A, nb::handle y, nb::handle origin, nb::handle roots,
                   nb::handle rows, Size threads, const nb::tuple& clock) {
    Matrix matrix = matrix_of<double>(A);
    Size count = rows.is_none() ? matrix.rows : nb::len(rows);
    TallTable table{matrix,
                    entries_of<double>(y, matrix.rows),
                    entries_of<double>(origin, matrix.columns + 1),
                    entries_of<double>(roots, matrix.rows),
                    entries_of<Size>(rows, count),
                    count};
    require(table.y && table.origin, "an array is missing");
    if (table.rows) require_below(table.rows, count, matrix.rows);
    Watch watch = watch_of(clock);
    Table<double> gram;
    if (!unlocked(threads, [&](Team& team) { gram = upper_gram(table, team, watch); }))
        return nb::none();
    return nb::make_tuple(to_bytes(gram.entries)[0], gram.stride);
}

const char* best_instructions() {
#ifdef __x86_64__
    bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (has_avx2) return __builtin_cpu_supports("avx512f") ? "avx512" : "avx2";
#endif
    return "portable";
}

bool is_complex_array(const AnyArray& array) {
    return holds<Complex>(array) || holds<std::complex<float>>(array);
}

}  // namespace

#define DEFINE_MODULE(name) NB_MODULE(name, module)  // expands the name first
DEFINE_MODULE(INSTRUCTIONS) {
    auto given = nb::arg().noconvert();
    auto optional = nb::arg().noconvert().none();
    module.def("best_instructions", best_instructions);
    module.def(
        "pursue",
        [](AnyArray A, AnyArray y, AnyArray weights, nb::tuple settings, Size threads,
           bool may_copy, nb::tuple clock) {
            Watch watch = watch_of(clock);
            auto typed = is_complex_array(A) ? pursue<Complex> : pursue<double>;
            return typed(A, y, weights, settings_of(settings), threads, may_copy, watch);
        },
        given, given, optional, given, given, given, given);
    module.def(
        "prepare",
        [](AnyArray A, AnyArray weights, nb::tuple settings, Size threads, bool is_single) {
            auto typed = is_complex_array(A) ? prepare<Complex, Complex>
                         : is_single         ? prepare<double, float>
                                             : prepare<double, double>;
            return typed(A, weights, settings_of(settings), threads);
        },
        given, optional, given, given, given);
    module.def(
        "code",
        [](nb::handle source, AnyArray Y, AnyArray weights, nb::tuple fields, Size threads,
           nb::tuple clock) {
            Watch watch = watch_of(clock);
            Settings settings = settings_of(fields);
            if (nb::isinstance<nb::capsule>(source)) {
                auto* prepared =
                    static_cast<Prepared*>(nb::cast<nb::capsule>(source).data("dictionary"));
                return std::visit(
                    [&](const auto& shared) {
                        return code(shared.design, &shared, Y, weights, settings, threads, watch);
                    },
                    *prepared->dictionary);
            }
            auto A = nb::cast<AnyArray>(source, false);
            auto typed = [&](auto number) {
                using T = decltype(number);
                Team alone(1);
                return code<T, T>({matrix_of<T>(A), settings.intercept, alone}, nullptr, Y, weights,
                                  settings, threads, watch);
            };
            return is_complex_array(A) ? typed(Complex()) : typed(0.0);
        },
        given, given, optional, given, given, given);
    module.def("moments", moments, given, given, given, optional, optional, given, given);
    module.def("minimise_on_faces", minimise_on_faces, given, given, given, given, given, given);
    module.def("descend_on_gram", descend_on_gram<double>, given, given, given, given, given,
               given);
    module.def("descend_on_gram", descend_on_gram<Complex>, given, given, given, given, given,
               given);
    module.def("descend_on_columns", descend_on_columns, given, given, given, given, given, given);
}
