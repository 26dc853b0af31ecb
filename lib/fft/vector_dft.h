#pragma once

// Small DFTs of whole vectors, and the shuffles between them, for vector_fft.cc. All loops here
// unroll, so that the indices and the roots of unity become constants.

#include <gnuradio/isac/fft.h>
#include <gnuradio/isac/simd.h>

#include <cmath>
#include <cstring>
#include <utility>

#define ISAC_UNROLL _Pragma("GCC unroll 32")

namespace gr::isac
{

/// W complex numbers, as a vector of real parts and one of imaginary parts.
template <int W>
struct Lanes {
    typedef float Vector __attribute__((vector_size(4 * W)));
    Vector re, im;

    ISAC_INLINE Lanes operator+(const Lanes& b) const { return {re + b.re, im + b.im}; }
    ISAC_INLINE Lanes operator-(const Lanes& b) const { return {re - b.re, im - b.im}; }
    ISAC_INLINE Lanes operator*(float b) const { return {re * b, im * b}; }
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
    template <bool swapped>
    static ISAC_INLINE Lanes load(const Sample* from)
    {
        Vector low, high;
        std::memcpy(&low, from, sizeof low);
        std::memcpy(&high, from + W / 2, sizeof high);
        return {shuffle<Part<swapped>>(low, high), shuffle<Part<!swapped>>(low, high)};
    }

    template <bool swapped>
    ISAC_INLINE void store(Sample* to) const
    {
        const Vector low = shuffle<Half<0, swapped>>(re, im),
                     high = shuffle<Half<1, swapped>>(re, im);
        std::memcpy(static_cast<void*>(to), &low, sizeof low);
        std::memcpy(static_cast<void*>(to + W / 2), &high, sizeof high);
    }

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

private:
    // Each pattern says where a lane comes from, in two vectors laid end to end.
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
        return __builtin_shufflevector(a, b, Pattern::at(lane)...);
    }

    template <class Pattern>
    static ISAC_INLINE Vector shuffle(const Vector& a, const Vector& b)
    {
        return shuffle<Pattern>(a, b, std::make_integer_sequence<int, W>{});
    }
};

/// The forward DFT of x[0], x[stride], ... for a radix that is a power of two or odd.
template <int radix, int stride = 1, class L>
ISAC_INLINE void small_dft(const L* x, L* y)
{
    constexpr int half = radix / 2;
    constexpr double step = 2 * M_PI / radix;
    if constexpr (radix == 1) {
        y[0] = x[0];
    } else if constexpr (radix % 2 == 0) {
        small_dft<half, 2 * stride>(x, y);
        small_dft<half, 2 * stride>(x + stride, y + half);
        ISAC_UNROLL
        for (int k = 0; k < half; ++k) {
            const float c = float(std::cos(step * k)), s = float(-std::sin(step * k));
            const L even = y[k], odd = y[k + half];
            // Written as c (1 + j s / c), so that c fuses with the sums below.
            const L turned = k == 0          ? odd
                             : 2 * k == half ? odd.times_minus_j()
                                             : (odd - odd.times_minus_j() * (s / c)) * c;
            y[k] = even + turned;
            y[k + half] = even - turned;
        }
    } else {
        L sums[half], differences[half];
        y[0] = x[0];
        ISAC_UNROLL
        for (int n = 1; n <= half; ++n) {
            sums[n - 1] = x[n * stride] + x[(radix - n) * stride];
            differences[n - 1] = x[n * stride] - x[(radix - n) * stride];
            y[0] = y[0] + sums[n - 1];
        }
        ISAC_UNROLL
        for (int k = 1; k <= half; ++k) {
            L cosines = x[0], sines{};
            ISAC_UNROLL
            for (int n = 1; n <= half; ++n) {
                cosines = cosines + sums[n - 1] * float(std::cos(step * (n * k % radix)));
                sines = sines + differences[n - 1] * float(std::sin(step * (n * k % radix)));
            }
            y[k] = cosines + sines.times_minus_j();
            y[radix - k] = cosines - sines.times_minus_j();
        }
    }
}

} // namespace gr::isac
