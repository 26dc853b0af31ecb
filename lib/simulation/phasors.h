#pragma once

// Polynomials on a few vectors at a time, since each step of one must wait for the last.

#include "filter.h"

#include <array>

namespace gr::isac
{

constexpr size_t pack_size = 4, pack_len = pack_size * lane_count;
using Pack = std::array<Floats, pack_size>;

#define ISAC_FOR_PACK(v) ISAC_UNROLL for (size_t v = 0; v < pack_size; ++v)

/// The coefficients start with the constant.
template <size_t count>
ISAC_INLINE Pack polynomial(const Pack& x, const float (&coefficients)[count])
{
    Pack y;
    ISAC_FOR_PACK(v) y[v] = x[v] * coefficients[count - 1] + coefficients[count - 2];
    ISAC_UNROLL
    for (size_t i = 3; i <= count; ++i) {
        ISAC_FOR_PACK(v) y[v] = y[v] * x[v] + coefficients[count - i];
    }
    return y;
}

// Minimax fits, which err by less than single precision does.
constexpr float fine_sine[] = {6.28318282f, -41.3414214f, 81.596183f,
                               -76.580091f, 41.205352f,   -12.2711931f};
constexpr float fine_cosine[] = {1,           -19.7392058f, 64.9391622f, -85.450769f,
                                 60.1719016f, -25.9814414f, 6.54586315f};

/// exp(2 pi j turns) for up to half a turn, from series for sin(2 pi t) / t and cos(2 pi t) in t^2.
template <size_t sine_count, size_t cosine_count>
ISAC_INLINE std::array<Samples, pack_size>
phasors(const Pack& turns, const float (&sine)[sine_count], const float (&cosine)[cosine_count])
{
    Pack squares;
    ISAC_FOR_PACK(v) squares[v] = turns[v] * turns[v];
    const Pack odd = polynomial(squares, sine), even = polynomial(squares, cosine);
    std::array<Samples, pack_size> result;
    ISAC_FOR_PACK(v) result[v] = {even[v], odd[v] * turns[v]};
    return result;
}

/// Calls change(pack, offset) for each pack_len samples. The last ones are padded in a copy.
template <class Change>
ISAC_INLINE void change_packs(Sample* x, size_t count, Change change)
{
    std::array<Sample, pack_len> last{};
    for (size_t done = 0; done < count; done += pack_len) {
        const bool is_short = count - done < pack_len;
        if (is_short)
            std::copy(x + done, x + count, last.begin());
        change(is_short ? last.data() : x + done, done);
        if (is_short)
            std::copy_n(last.begin(), count - done, x + done);
    }
}

} // namespace gr::isac
