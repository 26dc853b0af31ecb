#pragma once

// The decoder's work on one layer, in vectors of bytes. Their width never changes the result.

#include <gnuradio/isac/link/fec/ldpc.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>
#include <cstring>

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gr::isac::layered
{

using Layer = LdpcDecoder::Layer;

constexpr size_t lanes = vector_bytes;
constexpr uint8_t surest_message = 63;

using Signed = int8_t __attribute__((vector_size(lanes)));
using Unsigned = uint8_t __attribute__((vector_size(lanes)));

/// With saturation.
ISAC_INLINE Signed add(Signed a, Signed b)
{
#if defined(__AVX512BW__)
    return Signed(_mm512_adds_epi8(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
    return Signed(_mm256_adds_epi8(__m256i(a), __m256i(b)));
#else
    const Signed sum = Signed(Unsigned(a) + Unsigned(b));
    return ((a ^ sum) & (b ^ sum)) < 0 ? (a < 0) ^ 127 : sum;
#endif
}

ISAC_INLINE Signed subtract(Signed a, Signed b)
{
#if defined(__AVX512BW__)
    return Signed(_mm512_subs_epi8(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
    return Signed(_mm256_subs_epi8(__m256i(a), __m256i(b)));
#else
    return add(a, -b);
#endif
}

/// ln(1 + exp(-x)), with x up to 15, and both in steps.
ISAC_INLINE Unsigned correction(Unsigned x)
{
#ifdef __AVX2__
    const __m128i table = _mm_setr_epi8(4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0);
#endif
#if defined(__AVX512BW__)
    return Unsigned(_mm512_shuffle_epi8(_mm512_maskz_broadcast_i32x4(0xffff, table), __m512i(x)));
#elif defined(__AVX2__)
    return Unsigned(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), __m256i(x)));
#else
    const Signed steps = Signed(x); // a comparison that holds gives -1
    return Unsigned(-((steps < 2) + (steps < 4) + (steps < 8) + (steps < 15)));
#endif
}

ISAC_INLINE Signed load(const int8_t* from)
{
    Signed value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

ISAC_INLINE void store(int8_t* to, Signed value)
{
    std::memcpy(to, &value, sizeof value);
}

ISAC_INLINE Unsigned magnitude(Signed x)
{
    return Unsigned(x < 0 ? -x : x);
}

#if defined(__AVX2__) && !defined(__AVX512BW__)
/// A belief that has saturated stays so. It stands for far more than it can hold, and two wrong
/// messages would otherwise overturn it, and then the whole block.
ISAC_INLINE Signed unless_settled(Signed message, Signed belief)
{
    const __m256i room = _mm256_subs_epu8(_mm256_set1_epi8(127), __m256i(magnitude(belief)));
    return Signed(_mm256_sign_epi8(__m256i(message), room));
}

/// The level, with the sign that makes the `parity` even, of which the belief is a part.
ISAC_INLINE Signed answer(Signed level, Signed parity, Signed belief)
{
    const Signed sign = ((parity < 0) ^ 127) ^ belief; // it is 0 only where that has settled
    return unless_settled(Signed(_mm256_sign_epi8(__m256i(level), __m256i(sign))), belief);
}
#else
ISAC_INLINE Signed unless_settled(Signed message, Signed belief)
{
    return magnitude(belief) >= 127 ? 0 : message;
}

ISAC_INLINE Signed answer(Signed level, Signed parity, Signed belief)
{
    return unless_settled((parity ^ belief) < 0 ? -level : level, belief);
}
#endif

ISAC_INLINE Unsigned least(Unsigned a, Unsigned b)
{
    return a < b ? a : b;
}

ISAC_INLINE Unsigned most(Unsigned a, Unsigned b)
{
    return a > b ? a : b;
}

/// How sure the sum of two bits is, for low <= high.
ISAC_INLINE Unsigned box_plus(Unsigned low, Unsigned high)
{
    const Unsigned last = Unsigned{} + 15;
    const Unsigned loss = correction(least(high - low, last)) - correction(least(high + low, last));
    return low - least(low, loss);
}

/// Each check answers by the three least sure of its bits: the lambda-min rule. In the first
/// iteration there are no messages to take back, and they need not have been cleared.
template <size_t degree, bool is_first>
void update(const Layer& layer, size_t size, int8_t* beliefs, int8_t* messages)
{
    const uint32_t *const writes = layer.writes.data(), *const all_reads = layer.reads.data();
    const bool writes_last = layer.writes.size() == degree;
    for (size_t at = 0; at < size; at += lanes, messages += degree * lanes) {
        const uint32_t* const reads = all_reads + at / lanes * degree;
        Unsigned first = Unsigned{} + surest_message, second = first, third = first;
        Signed extrinsic[degree], parity{};
#pragma GCC unroll 32
        for (size_t e = 0; e < degree; ++e) {
            const Signed belief = load(beliefs + reads[e]);
            extrinsic[e] =
                is_first ? belief
                         : subtract(belief, unless_settled(load(messages + e * lanes), belief));
            const Unsigned level = magnitude(extrinsic[e]);
            parity ^= extrinsic[e];
            third = e < 2 ? third : least(third, most(second, level));
            second = e < 1 ? second : least(second, most(first, level));
            first = least(first, level);
        }
        const Unsigned rest = box_plus(second, third);
        const Signed to_weakest = Signed(rest);
        const Signed to_others = Signed(box_plus(least(first, rest), most(first, rest)));
#pragma GCC unroll 32
        for (size_t e = 0; e < degree; ++e) {
            if (e + 1 == degree && !writes_last) {
                if (is_first)
                    store(messages + e * lanes, Signed{});
                break;
            }
            const Signed level = magnitude(extrinsic[e]) == first ? to_weakest : to_others;
            const Signed belief = add(extrinsic[e], answer(level, parity, extrinsic[e]));
            // Only what saturation let in is taken out next time, or sure bits would wear down.
            store(messages + e * lanes, belief - extrinsic[e]);
            store(beliefs + at + writes[e], belief);
        }
    }
    for (const uint32_t write : layer.writes)
        store(beliefs + write + size, load(beliefs + write));
}

/// Whether a layer's checks all hold. A bit of which nothing is known fails them.
inline bool holds(const Layer& layer, size_t size, const int8_t* beliefs)
{
    for (size_t at = 0; at < size; at += lanes) {
        const uint32_t* const reads = &layer.reads[at / lanes * layer.degree];
        Signed parity{}, is_unknown{};
        for (size_t e = 0; e < layer.degree; ++e) {
            const Signed belief = load(beliefs + reads[e]);
            parity ^= belief;
            is_unknown |= belief == 0;
        }
        uint64_t words[lanes / 8] = {}, any = 0;
        const Signed failures = parity | is_unknown;
        at + lanes <= size ? std::memcpy(words, &failures, lanes)
                           : std::memcpy(words, &failures, size - at);
        for (const uint64_t word : words)
            any |= word;
        if (any & 0x8080808080808080)
            return false;
    }
    return true;
}

} // namespace gr::isac::layered
