#include "vector_ops.h"

#include <gnuradio/isac/link/fec/demapper.h>
#include <gnuradio/isac/parallel.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t piece = 1024;

/// The levels on one side of 0, which lie at 1, 3, 5 and so on.
float levels_in(uint8_t planes)
{
    return float(1 << planes) / 2;
}

/// The mean energy of a symbol with those levels.
float energy_of(float levels)
{
    return (8 * levels * levels - 2) / 3;
}

/// Gives `take` a quarter of the difference of the squared distances from each value to the nearest
/// level with a 1 and with a 0. Then folds the values, so that the next bit is their sign.
template <class Take>
ISAC_INLINE void peel(float* __restrict values, const float* levels, float share, size_t count,
                      Take take)
{
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
        const float left = levels[i] * share, size = std::abs(values[i]);
        const float half = size / 2, nearest = float(int(half < left - 1 ? half : left - 1));
        take(i, std::copysign((nearest + 1) * (size - nearest), values[i]));
        values[i] = size - left;
    }
}

} // namespace

void demap(const Sample* symbols, const float* snrs, size_t count, uint8_t planes, float* ratios)
{
    const Aligned<float> levels(2 * piece, levels_in(planes));
    const float energy = energy_of(levels[0]);
    Aligned<float> values(2 * piece), scales(2 * piece);
    for (size_t at = 0; at < count; at += piece) {
        const size_t n = 2 * std::min(piece, count - at);
        for (size_t i = 0; i < n; ++i) {
            values[i] = parts_of(symbols + at)[i] * std::sqrt(energy);
            scales[i] = 4 * snrs[at + i / 2] / energy;
        }
        for (size_t plane = 0; plane < planes; ++plane)
            peel(values.data(), levels.data(), 1 / float(1 << plane), n,
                 [out = ratios + 2 * (plane * count + at), scale = scales.data()](
                     size_t i, float distance) { out[i] = scale[i] * distance; });
    }
}

void demap_slots(const SlotCells& received, const uint8_t* planes, float step, size_t pitch,
                 uint8_t* bytes)
{
    const size_t width = received.width, most = *std::max_element(planes, planes + width);
    Aligned<float> levels(2 * width), energies(width);
    for (size_t k = 0; k < width; ++k)
        energies[k] = energy_of(levels[2 * k] = levels[2 * k + 1] = levels_in(planes[k]));
    share(received.bursts * received.symbols, 4 * grain_for(width), [&](size_t begin, size_t end) {
        Aligned<Sample> weights(width), symbols(width);
        Aligned<float> scales(2 * width);
        for (size_t n = begin, known = SIZE_MAX; n < end; ++n) {
            const size_t slot =
                n / received.symbols * received.slots + received.slot_of[n % received.symbols];
            if (std::exchange(known, slot) != slot) {
                const Sample* const gains = received.gains + slot * width;
                const float* const noise = received.noise + slot * width;
#pragma omp simd
                for (size_t k = 0; k < width; ++k) {
                    const float power = squared(gains[k]);
                    weights[k] = std::conj(gains[k]) * (std::sqrt(energies[k]) / (power + 1e-20f));
                    scales[2 * k] = scales[2 * k + 1] =
                        -4 * power / (noise[k] * energies[k] * step);
                }
            }
            multiply(received.cells + n * width, weights.data(), width, symbols.data());
            for (size_t plane = 0; plane < most; ++plane)
                peel(reinterpret_cast<float*>(symbols.data()), levels.data(), 1 / float(1 << plane),
                     2 * width,
                     [out = bytes + 2 * (plane * pitch + n * width),
                      scale = scales.data()](size_t i, float distance) {
                         const float level = scale[i] * distance + 128;
                         const float above = level > 0 ? level : 0;
                         out[i] = uint8_t(int(above < 255 ? above : 255));
                     });
        }
    });
}

} // namespace gr::isac
