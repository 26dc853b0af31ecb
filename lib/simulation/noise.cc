#include "phasors.h"

#include <gnuradio/isac/simulation/noise.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t run_len = 512;

// Minimax fits, which err by 2.5e-4 at most. The last is of -log(1 + f) / f.
constexpr float sine[] = {6.2786345f, -41.0936914f, 77.9299659f, -56.0853574f};
constexpr float cosine[] = {1, -19.7333484f, 64.7077139f, -82.589673f, 45.9812397f};
constexpr float logarithm[] = {-0.999972822f, 0.499386256f, -0.335933056f, 0.2720383f,
                               -0.181031827f};

/// -log(x), for x between 0 and 1.
ISAC_INLINE Pack minus_log(const Pack& x)
{
    using Bits = VectorOf<int32_t, lane_count>::Type;
    constexpr int32_t root_of_half = 0x3f3504f3, exponent = ~0x7fffff;
    Pack f, y;
    ISAC_FOR_PACK(v)
    {
        const Bits octaves = (Bits(x[v]) - root_of_half) & exponent;
        f[v] = Floats(Bits(x[v]) - octaves) - 1;
        y[v] = __builtin_convertvector(octaves, Floats) * float(-M_LN2 / (1 << 23));
    }
    const Pack series = polynomial(f, logarithm);
    ISAC_FOR_PACK(v) y[v] += series[v] * f[v];
    return y;
}

} // namespace

/// Each output of SplitMix64 gives four values.
void uniform_noise(uint64_t key, int64_t first, size_t count, float* out)
{
    constexpr uint64_t gamma = 0x9e3779b97f4a7c15;
    const int64_t start = round_down(first, 4);
    int16_t values[run_len + 4];
    for (size_t done = 0; done < count; done += run_len) {
        const size_t n = std::min(run_len, count - done);
        uint64_t state = key + (uint64_t(start / 4) + done / 4) * gamma;
#pragma GCC unroll 4
        for (size_t k = 0; k < n + 3; k += 4, state += gamma) {
            if constexpr (vector_bytes < 64) // vectors without a 64-bit product are slower
                asm("" : "+r"(state));
            uint64_t z = (state ^ state >> 30) * 0xbf58476d1ce4e5b9;
            z = (z ^ z >> 27) * 0x94d049bb133111eb;
            z ^= z >> 31;
            std::memcpy(values + k, &z, sizeof z);
        }
        for (size_t k = 0; k < n; ++k)
            out[done + k] = values[first - start + k] * 0x1p-16f + 0x1p-17f;
    }
}

void add_gaussian_noise(const std::array<uint64_t, 2>& keys, int64_t first, float power,
                        size_t count, Sample* y)
{
    alignas(64) float radii[run_len], angles[run_len];
    for (size_t done = 0; done < count; done += run_len) {
        const size_t n = std::min(run_len, count - done), padded = round_up(n, pack_len);
        uniform_noise(keys[0], first + done, padded, radii);
        uniform_noise(keys[1], first + done, padded, angles);
        for (size_t k = 0; k < padded; k += pack_len) {
            Pack shares;
            ISAC_FOR_PACK(v) shares[v] = load_floats(radii + k + v * lane_count) + 0.5f;
            const Pack squares = minus_log(shares);
            ISAC_FOR_PACK(v) store_floats(squares[v] * power, radii + k + v * lane_count);
        }
        change_packs(y + done, n, [&](Sample* pack, size_t k) {
            Pack turns;
            ISAC_FOR_PACK(v) turns[v] = Samples::load(angles + k + v * lane_count);
            const auto ways = phasors(turns, sine, cosine);
            ISAC_FOR_PACK(v)
            {
                const Floats radius = each_lane(Samples::load(radii + k + v * lane_count),
                                                [](float square) { return std::sqrt(square); });
                Sample* const at = pack + v * lane_count;
                (Samples::load(at) + ways[v] * radius).store(at);
            }
        });
    }
}

} // namespace gr::isac
