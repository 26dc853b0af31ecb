#include "vector_ops.h"

#include <gnuradio/isac/link/fec/demapper.h>
#include <gnuradio/isac/link/fec/soft_bits.h>
#include <gnuradio/isac/parallel.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t piece = 256, lanes = Samples::size;

using Integers = VectorOf<int, lanes>::Type;

ISAC_INLINE Floats load(const float* from)
{
    Floats values;
    std::memcpy(&values, from, sizeof values);
    return values;
}

ISAC_INLINE void store(Floats values, float* to)
{
    std::memcpy(to, &values, sizeof values);
}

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

/// The I and Q of a run of symbols, in whole vectors.
struct Axes {
    explicit Axes(size_t symbols)
        : size((2 * symbols + lanes - 1) / lanes * lanes), values(size, 0), levels(size, 1),
          scales(size, 0), ratios(size)
    {
    }

    /// The ratios become the scales times a quarter of the difference of the squared distances to
    /// the nearest level with a 1 and with a 0. The values fold, so that the next bit is their
    /// sign.
    void peel(size_t plane)
    {
        const float part = 1 / float(1 << plane);
        for (size_t i = 0; i < size; i += lanes) {
            const Floats value = load(&values[i]), left = load(&levels[i]) * part;
            const Floats distance = value < 0 ? -value : value, half = distance / 2;
            const Floats nearest = __builtin_convertvector(
                __builtin_convertvector(half < left - 1 ? half : left - 1, Integers), Floats);
            const Floats ratio = load(&scales[i]) * (nearest + 1) * (distance - nearest);
            store(value < 0 ? -ratio : ratio, &ratios[i]);
            store(distance - left, &values[i]);
        }
    }

    size_t size;
    Aligned<float> values, levels, scales, ratios;
};

} // namespace

void demap(const Sample* symbols, const float* snrs, size_t count, uint8_t planes, float* ratios)
{
    const float energy = energy_of(levels_in(planes));
    Axes axes(piece);
    axes.levels.assign(axes.size, levels_in(planes));
    for (size_t at = 0; at < count; at += piece) {
        const size_t n = 2 * std::min(piece, count - at);
        for (size_t i = 0; i < n; ++i) {
            axes.values[i] = parts_of(symbols + at)[i] * std::sqrt(energy);
            axes.scales[i] = 4 * snrs[at + i / 2] / energy;
        }
        for (size_t plane = 0; plane < planes; ++plane) {
            axes.peel(plane);
            std::copy_n(axes.ratios.data(), n, ratios + 2 * (plane * count + at));
        }
    }
}

void demap_slots(const SlotCells& received, const uint8_t* planes, float step, size_t pitch,
                 uint8_t* bytes)
{
    const size_t width = received.width, most = *std::max_element(planes, planes + width);
    share(received.bursts * received.symbols, 4 * grain_for(width), [&](size_t begin, size_t end) {
        Axes axes(width);
        Aligned<Sample> weights(width);
        Aligned<float> energies(width);
        for (size_t k = 0; k < width; ++k)
            energies[k] =
                energy_of(axes.levels[2 * k] = axes.levels[2 * k + 1] = levels_in(planes[k]));
        for (size_t n = begin, known = SIZE_MAX; n < end; ++n) {
            const size_t slot =
                n / received.symbols * received.slots + received.slot_of[n % received.symbols];
            if (std::exchange(known, slot) != slot) {
                const Sample* const gains = received.gains + slot * width;
                const float* const noise = received.noise + slot * width;
                float* const scales = axes.scales.data();
#pragma omp simd
                for (size_t k = 0; k < width; ++k) {
                    const float power = squared(gains[k]);
                    weights[k] = std::conj(gains[k]) * (std::sqrt(energies[k]) / (power + 1e-20f));
                    scales[2 * k] = scales[2 * k + 1] =
                        -4 * power / (noise[k] * energies[k] * step);
                }
            }
            multiply(received.cells + n * width, weights.data(), width,
                     reinterpret_cast<Sample*>(axes.values.data()));
            for (size_t plane = 0; plane < most; ++plane) {
                axes.peel(plane);
                to_bytes(axes.ratios.data(), 2 * width, bytes + 2 * (plane * pitch + n * width));
            }
        }
    });
}

} // namespace gr::isac
