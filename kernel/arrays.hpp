// Numbers, and the aligned arrays that hold them.
#pragma once

#if __has_include(<sys/mman.h>)
#include <sys/mman.h>
#endif

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

namespace bmp {

using Size = std::ptrdiff_t;
using Complex = std::complex<double>;

constexpr Size LINE = 8;  // doubles in a cache line
constexpr double INF = std::numeric_limits<double>::infinity();
constexpr double EPS = std::numeric_limits<double>::epsilon();
constexpr double TIED = 1 - 1e-9;  // scores this close are equal, and the first of them wins

template <class T> constexpr bool is_complex = false;
template <class T> constexpr bool is_complex<std::complex<T>> = true;

template <Size VALUE> using Constant = std::integral_constant<Size, VALUE>;
template <class T> using Single = std::conditional_t<is_complex<T>, std::complex<float>, float>;

template <class T> constexpr bool is_single = std::is_same_v<T, Single<T>>;

template <class T> auto squared(T x) {
    if constexpr (is_complex<T>) return x.real() * x.real() + x.imag() * x.imag();
    else return x * x;
}

inline double conj(double x) { return x; }
inline float conj(float x) { return x; }

// The squared slope along an inactive atom, in a direction that is allowed.
template <class T> auto score(T descent, bool nonnegative) {
    return nonnegative && std::real(descent) < 0 ? 0 : squared(descent);
}

// The upper half of a float, which has about three digits.
struct Brief {
    std::uint16_t bits;

    Brief() = default;
    explicit Brief(float value) {
        std::uint32_t whole;
        std::memcpy(&whole, &value, sizeof(whole));
        bits = std::uint16_t((whole + 0x8000) >> 16);
    }
    operator double() const {
        std::uint32_t whole = std::uint32_t(bits) << 16;
        float value;
        std::memcpy(&value, &whole, sizeof(value));
        return value;
    }
};

template <class Container> Size count_of(const Container& items) { return Size(items.size()); }

// Rounded up to whole cache lines, so that a loop over a padded array has no remainder.
inline Size padded(Size length, Size unit = LINE) { return (length + unit - 1) / unit * unit; }

template <class T> Size padded(Size length) {
    return padded(length, std::max<Size>(LINE, 64 / sizeof(T)));
}

// Aligns to a cache line, and leaves new entries uninitialised unless they are given a value.
template <class T> struct Aligned {
    using value_type = T;
    static constexpr std::size_t CACHE_LINE = 64, HUGE_PAGE = 1 << 21;

    Aligned() = default;
    template <class Other> Aligned(const Aligned<Other>&) {}
    bool operator==(const Aligned&) const { return true; }
    bool operator!=(const Aligned&) const { return false; }

    // By hand, as an aligned allocation takes several times as long as a plain one.
    T* allocate(std::size_t count) {
        std::size_t bytes = count * sizeof(T);
        std::size_t unit = bytes < HUGE_PAGE ? CACHE_LINE : HUGE_PAGE;
        char* block = static_cast<char*>(::operator new(bytes + unit));
        char* entries = block + unit - reinterpret_cast<std::size_t>(block) % unit;
        reinterpret_cast<char**>(entries)[-1] = block;
#ifdef MADV_HUGEPAGE  // faulting in small pages takes longer than filling them
        if (unit == HUGE_PAGE) madvise(entries, bytes, MADV_HUGEPAGE);
#endif
        return reinterpret_cast<T*>(entries);
    }
    void deallocate(T* entries, std::size_t) {
        ::operator delete(reinterpret_cast<char**>(entries)[-1]);
    }
    template <class... Value> void construct(T* entry, const Value&... value) {
        if constexpr (sizeof...(Value) > 0) *entry = T(value...);
    }
};

template <class T> using Vector = std::vector<T, Aligned<T>>;
using Indices = std::vector<Size>;

// A matrix of aligned rows, whose entries start out uninitialised.
template <class T> struct Table {
    Size rows = 0, stride = 0;
    Vector<T> entries;

    Table() = default;
    // An odd number of cache lines keeps neighbouring rows from evicting each other.
    Table(Size count, Size length)
        : rows(count), stride(padded<T>(length) | padded<T>(1)), entries(count * stride) {}

    T* operator[](Size row) { return entries.data() + row * stride; }
    const T* operator[](Size row) const { return entries.data() + row * stride; }
};

}  // namespace bmp
