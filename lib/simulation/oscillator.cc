#include "filter.h"

#include <gnuradio/isac/simulation/noise.h>
#include <gnuradio/isac/simulation/oscillator.h>

namespace gr::isac
{
namespace
{

/// A vector of a band moves on by `step` values of the next slower one, and depends on `reach`.
constexpr size_t step = lane_count / band_ratio, reach = band_taps + step - 1;

/// y = gain y + the slower band. `taps` has a vector of weights for each value within reach.
void add_slower(const float* slow, const float* taps, float gain, size_t count, float* y)
{
    for (float* const end = y + count; y < end; y += sums_len, slow += sum_count * step) {
        Floats sums[sum_count];
        ISAC_UNROLL
        for (size_t k = 0; k < sum_count; ++k)
            sums[k] = load_floats(y + k * lane_count) * gain;
        ISAC_UNROLL
        for (size_t first = 0; first < step; ++first) {
            ISAC_UNROLL
            for (size_t i = first; i < reach + (sum_count - 1) * step; i += step) {
                const float value = slow[i];
                ISAC_UNROLL
                for (size_t k = 0; k < sum_count; ++k)
                    if (i >= k * step && i - k * step < reach)
                        sums[k] += load_floats(taps + (i - k * step) * lane_count) * value;
            }
        }
        ISAC_UNROLL
        for (size_t k = 0; k < sum_count; ++k)
            store_floats(sums[k], y + k * lane_count);
    }
}

} // namespace

PhaseReader::PhaseReader(const Oscillator& oscillator)
    : oscillator_(oscillator), windows_(oscillator.keys.size()), interpolators_(reach * lane_count)
{
    for (size_t lane = 0; lane < lane_count; ++lane)
        for (size_t i = 0; i < band_taps; ++i)
            interpolators_[(i + lane / band_ratio) * lane_count + lane] =
                oscillator.interpolators[lane % band_ratio * band_taps + i];
}

const float* PhaseReader::read(size_t band, int64_t first, size_t count)
{
    auto& [start, values] = windows_[band];
    if (first >= start && first - start + count <= values.size())
        return &values[first - start];

    start = round_down(first, lane_count);
    values.resize(round_up(first - start + count, sums_len));
    const std::vector<float>& taps = oscillator_.filters[band];
    const bool is_last = band + 1 == windows_.size(), is_white = taps.size() == 1 && !is_last;
    if (is_white) {
        uniform_noise(oscillator_.keys[band], start, values.size(), values.data());
    } else {
        const size_t length = values.size() + taps.size() - 1;
        noise_.resize(std::max(noise_.size(), length));
        uniform_noise(oscillator_.keys[band], start, length, noise_.data());
        filter<1, 32>(noise_.data(), taps.data(), taps.size(), values.size(), values.data());
    }
    if (!is_last) {
        const float* slow =
            read(band + 1, start / int64_t(band_ratio), values.size() / band_ratio + band_taps - 1);
        add_slower(slow, interpolators_.data(), is_white ? taps[0] : 1, values.size(),
                   values.data());
    }
    return &values[first - start];
}

} // namespace gr::isac
