#include "vector_ops.h"

#include <gnuradio/isac/link/channel/slots.h>
#include <gnuradio/isac/link/stream.h>
#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/cpi/sampling.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t oversampling = 2, sampled = 2048;
/// A mean of 5 powers of noise, or of 15, exceeds its own mean by this less than once in 200 times.
constexpr float stands_out = 2.5f;
/// No estimate claims more than 70 dB: single precision ends not far beyond.
constexpr float least_noise = 1e-7f;

/// In bins from the middle one. A comb of subcarriers gives several equal peaks, and the nearest
/// is then the right one.
double peak_of(const Aligned<Sample>& profile, long reach)
{
    const Sample* const middle = &profile[reach + 1];
    const auto size = [=](long lag) { return std::sqrt(squared(middle[lag])); };
    long best = -reach;
    float most = -1;
    for (long lag = -reach; lag <= reach; ++lag) {
        const float weight = 1 - 0.1f * float(lag * lag) / float(reach * reach);
        if (const float merit = squared(middle[lag]) * weight * weight; merit > most)
            most = merit, best = lag;
    }
    const double low = size(best - 1), top = size(best), high = size(best + 1);
    const double bend = std::max(2 * top - low - high, std::abs(high - low));
    return double(best) + (high - low) / (2 * bend + 1e-30);
}

} // namespace

std::vector<SlotAlignment> align_slots(const Sample* pilots, size_t slots, size_t width,
                                       const Sample* reference, size_t fft_len, double reach,
                                       Sample* phasors)
{
    const long bins = std::max(long(std::ceil(oversampling * reach)), 1L);
    const AxisTransform across({width, 0}, oversampling * fft_len, -bins - 1, 2 * bins + 3);
    std::vector<SlotAlignment> found(slots);
    share(slots, grain_for(width), [&](size_t begin, size_t end) {
        AxisTransform::Workspace room(across);
        Aligned<Sample> profile(2 * bins + 3), kept(width);
        Sample* const products = kept.data();
        const auto from_products = [=](size_t k, size_t count, Sample* to) {
            std::copy_n(products + k, count, to);
        };
        for (size_t slot = begin; slot < end; ++slot) {
            multiply_conjugate(reference, pilots + slot * width, width, products);
            across(from_products, room, profile.data());
            const double delay = peak_of(profile, bins) / oversampling;

            // The tail of a walk with these steps in random directions, between its two limits.
            const auto power = [=](size_t k) { return squared(products[k]); };
            const double energy = sum_of(width, power) + 1e-30;
            const double length = sum_of(width, [=](size_t k) { return std::sqrt(power(k)); });
            const Aligned<Sample> ramp = phase_ramp(-two_pi * delay / double(fft_len), width);
            multiply_conjugate(ramp.data(), products, width, products);
            const auto total = moments(products, width).mean * double(width);
            const double fit = std::min(std::norm(total / (length + 1e-15)), 1 - 1e-6);
            const double evidence = length * length / energy * (fit - std::log1p(-fit)) / 2;
            found[slot] = {delay, evidence - std::log(bins), std::abs(total)};
            const auto turned = [turn = Sample(std::polar(1.0, std::arg(total)))](auto value) {
                return value * turn;
            };
            map_samples(width, phasors + slot * width, turned, ramp.data());
        }
    });
    return found;
}

float apply_wiener_weights(Sample* coefficients, size_t slots, size_t width)
{
    const size_t size = slots * width;
    std::vector<float> sample;
    for (size_t i = 0; i < size; i += size / sampled | 1)
        sample.push_back(squared(coefficients[i]));
    const auto middle = sample.begin() + sample.size() / 2;
    std::nth_element(sample.begin(), middle, sample.end());
    const float mean = float(moments(coefficients, size).power);
    const float noise = std::max({*middle / float(M_LN2), least_noise * mean, 1e-20f});

    Aligned<float> padded(width + 4), along(size);
    for (size_t slot = 0; slot < slots; ++slot) {
        float* const p = padded.data() + 2;
        std::transform(coefficients + slot * width, coefficients + (slot + 1) * width, p, squared);
        p[-1] = p[0], p[width] = p[width - 1], p[-2] = p[1], p[width + 1] = (p + width)[-2];
        for (size_t k = 0; k < width; ++k)
            along[slot * width + k] = ((p + k)[-2] + (p + k)[-1] + p[k] + p[k + 1] + p[k + 2]) / 15;
    }
    for (size_t slot = 0; slot < slots; ++slot) {
        const float *const own = &along[slot * width], *const before = own - width * (slot > 1);
        const float* const after = own + width * (slot && slot + 1 < slots);
        Sample* const row = coefficients + slot * width;
        for (size_t k = 0; k < width; ++k) {
            const float power = before[k] + own[k] + after[k];
            row[k] *= power > stands_out * noise ? 1 - noise / power : 0;
        }
    }
    return noise;
}

} // namespace gr::isac
