#pragma once

// Complex arithmetic on whole vectors, for loops that the compiler would fill with shuffles.

#include <gnuradio/isac/fft.h>
#include <gnuradio/isac/simd.h>

#include <cstring>
#include <utility>

#define ISAC_UNROLL _Pragma("GCC unroll 32")

namespace gr::isac
{

template <class T, int W>
struct VectorOf {
    typedef T Type __attribute__((vector_size(sizeof(T) * W)));
};

/// W complex numbers, as a vector of real parts and one of imaginary parts.
template <int W>
struct Lanes {
    using Vector = typename VectorOf<float, W>::Type;
    static constexpr size_t size = W;

    Vector re, im;

    ISAC_INLINE Lanes operator+(const Lanes& b) const { return {re + b.re, im + b.im}; }
    ISAC_INLINE Lanes operator-(const Lanes& b) const { return {re - b.re, im - b.im}; }
    ISAC_INLINE Lanes operator-(Sample b) const { return {re - b.real(), im - b.imag()}; }
    ISAC_INLINE Lanes operator*(float b) const { return {re * b, im * b}; }
    ISAC_INLINE Lanes operator*(const Vector& b) const { return {re * b, im * b}; }
    ISAC_INLINE Lanes operator*(const Lanes& b) const { return times(b.re, b.im); }
    ISAC_INLINE Lanes operator*(Sample b) const { return times(b.real(), b.imag()); }
    ISAC_INLINE Lanes conj() const { return {re, -im}; }
    ISAC_INLINE Vector squared() const { return re * re + im * im; }
    ISAC_INLINE Lanes times_minus_j() const { return {im, -re}; }

    template <class Factor>
    ISAC_INLINE Lanes times(const Factor& b_re, const Factor& b_im) const
    {
        return {re * b_re - im * b_im, re * b_im + im * b_re};
    }

    /// The sample that `load` puts in a lane. This order needs no shuffle across 128-bit groups.
    static constexpr int sample_in(int lane)
    {
        return lane / 4 * 2 + lane % 2 + lane / 2 % 2 * W / 2;
    }
    static constexpr int lane_of(int n) { return n % (W / 2) / 2 * 4 + n % 2 + n / (W / 2) * 2; }

    /// Swapping the parts on the way in and out turns a forward DFT into an inverse one.
    template <bool swapped = false>
    static ISAC_INLINE Lanes load(const Sample* from)
    {
        Vector low, high;
        std::memcpy(&low, from, sizeof low);
        std::memcpy(&high, from + W / 2, sizeof high);
        return {shuffle<Part<swapped>>(low, high), shuffle<Part<!swapped>>(low, high)};
    }

    template <bool swapped = false>
    ISAC_INLINE void store(Sample* to) const
    {
        const Vector low = shuffle<Half<0, swapped>>(re, im),
                     high = shuffle<Half<1, swapped>>(re, im);
        std::memcpy(static_cast<void*>(to), &low, sizeof low);
        std::memcpy(static_cast<void*>(to + W / 2), &high, sizeof high);
    }

    static ISAC_INLINE Lanes all(Sample value)
    {
        return {Vector{} + value.real(), Vector{} + value.imag()};
    }

    /// The same samples, last first.
    ISAC_INLINE Lanes reversed() const
    {
        return {shuffle<Reverse>(re, re), shuffle<Reverse>(im, im)};
    }

    /// Each lane moves up by `shift`, cyclically.
    template <int shift>
    ISAC_INLINE Lanes rolled() const
    {
        return {shuffle<Roll<shift>>(re, re), shuffle<Roll<shift>>(im, im)};
    }

    /// Real numbers that go with the samples, in their order.
    static ISAC_INLINE Vector load(const float* from)
    {
        Vector values;
        std::memcpy(&values, from, sizeof values);
        return shuffle<ToLanes>(values, values);
    }

    static ISAC_INLINE void store(const Vector& values, float* to)
    {
        const Vector ordered = shuffle<FromLanes>(values, values);
        std::memcpy(to, &ordered, sizeof ordered);
    }

    static ISAC_INLINE float total(const Vector& values)
    {
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int lane = 0; lane < W; ++lane)
            sum += values[lane];
        return sum;
    }

    ISAC_INLINE Sample total() const { return {total(re), total(im)}; }

    /// Transposes W rows, by swapping one bit of the row and lane numbers after another.
    template <int bit = W / 2>
    static ISAC_INLINE void transpose(Vector* rows)
    {
        ISAC_UNROLL
        for (int i = 0; i < W; ++i) {
            if (i & bit)
                continue;
            const Vector a = rows[i], b = rows[i + bit];
            rows[i] = shuffle<Exchange<bit, 0>>(a, b);
            rows[i + bit] = shuffle<Exchange<bit, bit>>(a, b);
        }
        if constexpr (bit > 1)
            transpose<bit / 2>(rows);
    }

    /// In each lane, the total of that one of W rows, which it uses up.
    template <int bit = 1>
    static ISAC_INLINE Vector totals(Vector* rows)
    {
        ISAC_UNROLL
        for (int i = 0; i < W; i += 2 * bit)
            rows[i] = shuffle<Exchange<bit, 0>>(rows[i], rows[i + bit]) +
                      shuffle<Exchange<bit, bit>>(rows[i], rows[i + bit]);
        if constexpr (2 * bit < W)
            return totals<2 * bit>(rows);
        return rows[0];
    }

private:
    // Each pattern says where a lane comes from, in two vectors laid end to end.
    struct Reverse {
        static constexpr int at(int lane) { return W - 1 - lane; }
    };
    template <int shift>
    struct Roll {
        static constexpr int at(int lane) { return (lane + W - shift) % W; }
    };
    struct ToLanes {
        static constexpr int at(int lane) { return sample_in(lane); }
    };
    struct FromLanes {
        static constexpr int at(int n) { return lane_of(n); }
    };
    template <int imaginary>
    struct Part {
        static constexpr int at(int lane) { return 2 * sample_in(lane) + imaginary; }
    };
    template <int half, int swapped>
    struct Half {
        static constexpr int at(int i)
        {
            return lane_of((half * W + i) / 2) + (i + swapped) % 2 * W;
        }
    };
    template <int bit, int set>
    struct Exchange {
        static constexpr int at(int lane) { return (lane & ~bit) + set + (lane & bit ? W : 0); }
    };

    template <class Pattern, int... lane>
    static ISAC_INLINE Vector shuffle(const Vector& a, const Vector& b,
                                      std::integer_sequence<int, lane...>)
    {
#ifdef __clang__
        return __builtin_shufflevector(a, b, Pattern::at(lane)...);
#else
        return __builtin_shuffle(a, b, typename VectorOf<int, W>::Type{Pattern::at(lane)...});
#endif
    }

    template <class Pattern>
    static ISAC_INLINE Vector shuffle(const Vector& a, const Vector& b)
    {
        return shuffle<Pattern>(a, b, std::make_integer_sequence<int, W>{});
    }
};

/// As many as the processor's vectors hold.
using Samples = Lanes<vector_bytes / 4>;
using Floats = Samples::Vector;

/// out[i] = function(inputs[i]...), which gets whole vectors as far as they reach.
template <class Function, class... Input>
ISAC_INLINE void map_samples(size_t n, Sample* out, Function function, const Input*... inputs)
{
    size_t i = 0;
    for (; i + Samples::size <= n; i += Samples::size)
        function(Samples::load(inputs + i)...).store(out + i);
    for (; i < n; ++i)
        out[i] = function(inputs[i]...);
}

} // namespace gr::isac
